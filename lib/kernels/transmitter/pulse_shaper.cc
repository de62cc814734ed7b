// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/transmitter/pulse_shaper.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse
{
namespace
{
/// At a rate that is no whole number, the nearest of so many instants is 66 dB from the truth.
constexpr std::size_t fine_phases = 2048;
constexpr double headroom = 0.99;
} // namespace

/// Symbols to each side. The tails of a pulse last in inverse proportion to its roll-off.
constexpr double tail_reach = 5, least_reach = 12, most_reach = 64;

pulse_shaper::pulse_shaper(double sps, double rolloff, float peak)
    : d_sps(sps),
      d_length(sps == 1 ? 1
                        : 2 * std::size_t(std::clamp(std::ceil(tail_reach / (rolloff + 1e-9)),
                                                     least_reach, most_reach))),
      d_phases(sps == std::floor(sps) ? std::size_t(sps) : fine_phases), d_symbols(d_length - 1)
{
    // The outer half of the pulse fades away, which keeps its sidelobes 60 dB down.
    const double reach = double(d_length) / 2;
    double largest = 0;
    for (std::size_t phase = 0; phase < d_phases; ++phase) {
        double sum = 0;
        for (std::size_t age = d_length; age-- > 0;) {
            const double time = double(age) + double(phase) / double(d_phases) - reach,
                         fade = std::cos(std::numbers::pi *
                                         std::max(std::abs(time) / reach - 0.5, 0.0));
            d_taps.emplace_back(sps == 1 ? 1
                                         : float(root_raised_cosine(time, rolloff) * fade * fade));
            sum += std::abs(d_taps.back());
        }
        largest = std::max(largest, sum);
    }
    for (sample& tap : d_taps)
        tap *= float(headroom / (largest * peak));
}

void pulse_shaper::push(std::span<const sample> symbols, std::vector<sample>& out)
{
    d_symbols.insert(d_symbols.end(), symbols.begin(), symbols.end());
    const auto phases = std::int64_t(d_phases),
               held = std::ssize(d_symbols) - std::int64_t(d_length) + 1;
    for (;; ++d_written) {
        const std::int64_t instant = std::llround(double(d_written) * (double(phases) / d_sps)),
                           first = instant / phases - d_first;
        if (first >= held)
            break;
        out.push_back(inner(std::span(d_symbols).subspan(first, d_length),
                            &d_taps[instant % phases * d_length]));
    }
    d_symbols.erase(d_symbols.begin(), d_symbols.begin() + held);
    d_first += held;
}

void pulse_shaper::finish(std::vector<sample>& out)
{
    if (d_first > 0)
        push(std::vector<sample>(d_length - 1), out);
    d_first = d_written = 0;
}

} // namespace gr::mlse
