// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/symbol_clock.h"

#include <algorithm>
#include <cmath>

namespace gr::mlse::fading
{
namespace
{

/// Two cheap crystals differ by up to this.
constexpr double usual_stretch = 200e-6;
/// An acquisition finds the strongest path of the moment, which may be this far from the centre.
constexpr double first_error = 0.5;
/// Symbols: what it leaves of the error on flat fading.
constexpr double acquired_error = 0.005;
/// The stretch walks by 2 ppm in a block. The loop then averages about ten blocks of flat fading.
constexpr process_noise wander{.slope = 2e-6 * 2e-6 / 256};
/// A measurement is linear in the error up to this.
constexpr double most_error = 0.25;
/// Beyond half a symbol, so that a clock which rests there does not move the grid to and fro.
constexpr double grid_tolerance = 0.75;

} // namespace

void symbol_clock::jump(double later, bool same_transmitter)
{
    d_state.value += later;
    d_covariance = {.p00 = first_error * first_error,
                    .p11 = same_transmitter ? d_covariance.p11 : usual_stretch * usual_stretch};
    limit();
}

void symbol_clock::catch_up(double time, double later)
{
    // It may as well be a step, so a rate that is well known stays as it is.
    d_covariance.p00 += later * later;
    measure({time, later, acquired_error * acquired_error});
}

void symbol_clock::measure(const drift_measurement& error)
{
    drift_covariance then = d_covariance.after(error.time, {});
    const drift_state gain = then.measure(error.variance).after(-error.time);
    d_covariance = then.after(-error.time, {});
    const double innovation = std::clamp(error.value, -most_error, most_error);
    d_state.value += gain.value * innovation;
    d_state.slope += gain.slope * innovation;
    limit();
}

int symbol_clock::advance(std::size_t symbols, bool may_move_grid)
{
    d_state = d_state.after(double(symbols));
    d_covariance = d_covariance.after(double(symbols), wander);
    const int moved =
        may_move_grid && std::abs(lateness()) > grid_tolerance ? (lateness() > 0 ? 1 : -1) : 0;
    d_state.value -= moved;
    limit();
    return moved;
}

void symbol_clock::limit()
{
    d_state.value = std::clamp(d_state.value, -most_lateness, most_lateness);
    d_state.slope = std::clamp(d_state.slope, -most_stretch, most_stretch);
}

} // namespace gr::mlse::fading
