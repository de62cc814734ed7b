// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/blanker.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

/// Gaussian noise passes this many times its mean power once in 1e10 samples.
constexpr float spike_ratio = 24;
/// Two pieces of one signal differ in energy by less than this.
constexpr float usual_ratio = 1.5F;

void blank_spikes(std::span<sample> piece, float usual_power)
{
    const auto is_spike = [&](sample x) { return std::norm(x) > spike_ratio * usual_power; };
    if (std::ranges::count_if(piece, is_spike) > std::ssize(piece) / 8)
        return;
    float rest = 0;
    for (const sample x : piece)
        rest += is_spike(x) ? 0 : std::norm(x) / float(piece.size());
    if (rest > usual_ratio * usual_power)
        usual_power = 2 * rest;
    std::ranges::replace_if(piece, is_spike, sample{});
}

} // namespace

void blanker::clean(std::span<sample> piece, std::span<const sample> next)
{
    const float here = d_here < 0 ? energy(piece) : d_here;
    d_here = energy(next);
    const float usual = std::max(d_before, d_here);
    d_before = here;
    if (here > usual_ratio * usual && usual > 0) {
        blank_spikes(piece, usual / float(d_piece));
        d_before = energy(piece);
    }
}

} // namespace gr::mlse
