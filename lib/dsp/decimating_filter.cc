// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/decimating_filter.h"

#include "dsp/sample_moves.h"
#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{

void decimating_filter::set(const filter_taps& filter, unsigned sps)
{
    d_length = filter.taps.size();
    d_real_taps.clear();
    if (sps == 1 && std::ranges::all_of(filter.taps, [](sample tap) { return tap.imag() == 0; }))
        for (const sample tap : filter.taps)
            d_real_taps.push_back(tap.real());
    d_phases.resize(sps);
    for (std::size_t p = 0; p < sps; ++p) {
        d_phases[p].clear();
        for (std::size_t i = p; i < d_length; i += sps)
            d_phases[p].push_back(filter.taps[i]);
    }
}

void decimating_filter::run(const sample* in, std::span<sample> out)
{
    const std::size_t stride = sps();
    if (stride == 1)
        return d_real_taps.empty() ? fir(d_phases[0], in, out) : fir(d_real_taps, in, out);
    constexpr std::size_t piece = 512; // Keeps a plane in the first-level cache.
    for (std::size_t first = 0; first < out.size(); first += piece) {
        const std::span<sample> part = out.subspan(first, std::min(piece, out.size() - first));
        for (std::size_t p = 0; p < std::min(stride, d_length); ++p) {
            const std::size_t count = part.size() + d_phases[p].size() - 1;
            d_plane.resize(std::max(d_plane.size(), count));
            pick(in + first * stride + p, stride, std::span(d_plane).first(count));
            if (p == 0)
                fir(d_phases[p], d_plane.data(), part);
            else
                fir_add(d_phases[p], d_plane.data(), part);
        }
    }
}

} // namespace gr::mlse
