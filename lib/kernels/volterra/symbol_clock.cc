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
/// 20 ppm show, only some are measured.
constexpr unsigned first_blocks = 48, usual_spacing = 4, idle_spacing = 32;
/// The deviation of one measurement, in symbols, where the output has about 17 dB.
constexpr double precise = 0.007;
/// A usual clock drifts by a fifth of a symbol over this many.
constexpr std::int64_t always_safe = 2048;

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
    d_seen = d_unseen = 0;
    d_trained = true;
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

// A timing that has held for some time will hold for as long again.
bool symbol_clock::may_have_slipped(std::size_t symbols, bool eye_open)
{
    d_seen += eye_open ? std::int64_t(symbols) : 0;
    d_unseen = eye_open ? 0 : d_unseen + std::int64_t(symbols);
    return !d_held && d_unseen > std::max(always_safe, d_seen);
}

bool symbol_clock::wants_block(bool clear)
{
    if (d_held || !(clear || d_following))
        return false;
    ++d_blocks;
    return d_blocks <= first_blocks || d_blocks % (d_following ? usual_spacing : idle_spacing) == 0;
}

void symbol_clock::observe(double symbol, timing_error seen, clock_line used, bool eye_open)
{
    const double lateness = std::clamp(seen.lateness, -largest_error, largest_error);
    if (!d_following) {
        d_evidence = evidence_memory * d_evidence + lateness / seen.variance;
        d_evidence_variance =
            evidence_memory * evidence_memory * d_evidence_variance + 1 / seen.variance;
        if ((seen.variance < precise * precise || !eye_open || !d_trained) &&
            d_evidence * d_evidence < deviations * deviations * d_evidence_variance)
            return;
        add_drift(std::llround(symbol), 0.0);
    }
    d_covariance = d_covariance.after(symbol - d_line.symbol, wander);
    const drift_state gain = d_covariance.measure(seen.variance);
    const double innovation = used.delay_at(symbol) - lateness - d_line.delay_at(symbol);
    d_line = {symbol, d_line.delay_at(symbol) + gain.value * innovation,
              std::clamp(d_line.slope + gain.slope * innovation, -largest_slope, largest_slope)};
}

} // namespace gr::mlse::volterra
