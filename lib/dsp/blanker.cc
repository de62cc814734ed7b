// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/blanker.h"

#include "dsp/sample_sums.h"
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
constexpr std::size_t groups_in_piece = 8;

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

std::size_t blanker::pass_plain_groups(std::span<const sample> samples)
{
    d_energies.resize(samples.size() / d_group);
    energies(samples.first(d_energies.size() * d_group), d_group, d_energies.data());
    const float share = 1 / float(d_group);
    const auto is_spike = [&](sample x) { return std::norm(x) > spike_ratio * d_power; };
    std::size_t passed = 0;
    for (const float sum : d_energies) {
        if (sum * share > usual_ratio * d_power &&
            std::ranges::any_of(samples.subspan(passed, d_group), is_spike))
            break;
        d_power += (sum * share - d_power) / groups_in_piece;
        passed += d_group;
    }
    return passed;
}

std::size_t blanker::clean(std::span<sample> samples, bool ended)
{
    const std::size_t length = groups_in_piece * d_group;
    for (std::size_t done = 0;;) {
        done += pass_plain_groups(samples.subspan(done));
        const std::span<sample> rest = samples.subspan(done);
        if (rest.size() < (ended ? 1 : 2 * length))
            return done;
        const std::span<sample> piece = rest.first(std::min(length, rest.size())),
                                next = rest.first(std::min(2 * length, rest.size()))
                                           .subspan(piece.size());
        const float usual = std::max(d_power, energy(next) / float(length));
        if (energy(piece) > usual_ratio * usual * float(length) && usual > 0)
            blank_spikes(piece, usual);
        d_power = energy(piece) / float(length);
        done += piece.size();
    }
}

} // namespace gr::mlse
