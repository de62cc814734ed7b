// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/symbol_clock.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// Two crystals differ by about 100 ppm, and by no more than ten times that.
constexpr double usual_slope = 1e-4, largest_slope = 1e-3;
/// The timing error detector is linear up to this many symbols.
constexpr double largest_error = 0.1;
/// A clock that wanders by 30 ppm in a million symbols, which is worse than a warming crystal.
constexpr process_noise wander{.value = 1e-9, .slope = 1e-15};

/// The sum of the last hundred or so errors passes six deviations by chance once in 5e8.
constexpr double deviations = 6, evidence_memory = 0.99;

/// A measurement costs half as much as equalizing its block. So after the first blocks, over which
/// 100 ppm show even in noise, only some are measured. The fewest are where each is precise.
constexpr unsigned first_blocks = 96, usual_spacing = 4, idle_spacing = 32;
constexpr double precise = 0.006; ///< A deviation in symbols: that of a block at 17 dB.

} // namespace

void symbol_clock::add_drift(std::int64_t symbol, double slope)
{
    d_line = {double(symbol), d_line.delay_at(double(symbol)),
              std::clamp(d_line.slope + slope, -largest_slope, largest_slope)};
    d_following = true;
    widen();
}

void symbol_clock::reopen()
{
    d_evidence = d_evidence_variance = 0;
    widen();
}

void symbol_clock::widen()
{
    d_covariance = {.p00 = largest_error * largest_error, .p11 = usual_slope * usual_slope};
    d_blocks = 0;
}

void symbol_clock::hold(std::int64_t symbol)
{
    if (d_following)
        d_line = {double(symbol), d_line.delay_at(double(symbol)), 0};
    d_held = true;
}

bool symbol_clock::wants_block(bool clear)
{
    if (d_held || !(clear || d_following))
        return false;
    return ++d_blocks <= first_blocks ||
           d_blocks % (d_following || d_noisy ? usual_spacing : idle_spacing) == 0;
}

void symbol_clock::observe(double symbol, timing_error seen, clock_line used)
{
    const double lateness = std::clamp(seen.lateness, -largest_error, largest_error);
    d_noisy = seen.variance > precise * precise;
    if (!d_following) {
        d_evidence = evidence_memory * d_evidence + lateness / seen.variance;
        d_evidence_variance =
            evidence_memory * evidence_memory * d_evidence_variance + 1 / seen.variance;
        if (!(d_evidence * d_evidence > deviations * deviations * d_evidence_variance))
            return;
        add_drift(std::int64_t(symbol), 0);
    }
    d_covariance = d_covariance.after(symbol - d_line.symbol, wander);
    const drift_state gain = d_covariance.measure(seen.variance);
    const double innovation = used.delay_at(symbol) - lateness - d_line.delay_at(symbol);
    d_line = {symbol, d_line.delay_at(symbol) + gain.value * innovation,
              std::clamp(d_line.slope + gain.slope * innovation, -largest_slope, largest_slope)};
}

} // namespace gr::mlse::volterra
