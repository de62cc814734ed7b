// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalize/matched_filter.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>

namespace gr::mlse
{
namespace
{

/// The part that one lag has in the spectrum where data that repeats every 1, 2 or 4 symbols lies.
std::array<float, 4> at_repeats(sample lag, std::size_t index)
{
    const std::array turns{lag.real(), -lag.imag(), -lag.real(), lag.imag()};
    return {2 * turns[0], 2 * turns[index % 4], 2 * turns[2 * index % 4], 2 * turns[3 * index % 4]};
}

/// In a null, a run of repeating data adds up even a small lag's neglect, so that lag must stay.
std::size_t needed_memory(std::span<const sample> s, double allowance, double chance)
{
    std::array<float, 4> whole{1, 1, 1, 1}, cut{};
    for (std::size_t l = 1; l < s.size(); ++l)
        std::ranges::transform(whole, at_repeats(s[l], l), whole.begin(), std::plus());
    std::size_t memory = s.size() - 1;
    for (double lost = 0; memory > 0; --memory) {
        lost += std::max(0.0, 2 * (std::norm(s[memory]) - chance));
        std::ranges::transform(cut, at_repeats(s[memory], memory), cut.begin(), std::plus());
        if (lost > allowance || !std::ranges::equal(cut, whole, [](float part, float all) {
                return std::abs(part) < 0.3F * all + 0.005F;
            }))
            break;
    }
    return memory;
}

} // namespace

double design_matched(const channel_description& channel, double doubt, unsigned max_memory,
                      prefilter& out)
{
    const std::span<const sample> pulse = channel.pulse;
    const float gain = 1 / (energy(pulse) + 1e-20F);
    out.filter.back = 0;
    out.filter.taps.resize(pulse.size());
    std::ranges::transform(pulse, out.filter.taps.begin(),
                           [&](sample tap) { return gain * std::conj(tap); });

    std::vector<sample>& s = out.model.taps;
    s.resize(std::min<std::size_t>(pulse.size() / channel.sps, max_memory + 1));
    for (std::size_t l = 0; l < s.size(); ++l) {
        const sample lag = gain * inner(pulse.subspan(l * channel.sps), pulse.data());
        s[l] = channel.real_symbols || l == 0 ? lag.real() : lag;
    }
    out.model.bias = 0;
    out.model.noise = float(std::clamp(channel.noise * gain, 1e-7, 1e4));
    const double share = channel.real_symbols ? 0.5 : 1, noise = share * out.model.noise;

    std::array<complex_double, 7> r{};
    std::copy_n(s.begin(), std::min(s.size(), r.size()), r.begin());
    r[0] += std::max(noise, channel.least_noise);
    s.resize(1 + needed_memory(s, std::max(0.012 * noise, channel.least_noise),
                               3 * share * doubt * gain));
    return predict(r).errors.back();
}

} // namespace gr::mlse
