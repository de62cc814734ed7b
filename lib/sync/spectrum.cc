// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/spectrum.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{

bool has_strong_neighbour(const signal_model& signal, std::span<const sample> spectrum)
{
    if (signal.sps != 2 || signal.config.sps <= 2)
        return false;
    // Our own signal at an offset of 0.5 makes the two densities equal.
    constexpr float ratio = 2;
    const std::size_t quarter = spectrum.size() / 4;
    const float middle = (energy(spectrum.first(quarter)) + energy(spectrum.last(quarter))) / 2;
    return energy(spectrum.subspan(3 * quarter / 2, quarter)) > ratio * middle;
}

std::span<const sample> read_matched(const signal_model& signal, sampler& source,
                                     const sync_state& sync, std::int64_t first, std::int64_t end,
                                     std::vector<sample>& out)
{
    const std::vector<float>& pulse = signal.shapes[0];
    const std::int64_t half = std::ssize(pulse) / 2;
    const std::span<sample> matched = at_least(out, end - first);
    fir(pulse, source.read(sync, first - half, end + half).data(), matched);
    return matched;
}

} // namespace gr::mlse
