// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/noise_estimator.h"

namespace gr::mlse
{
namespace
{

bool passes(symbol_range symbols, std::int64_t period)
{
    return symbols.first / period != symbols.end / period;
}

} // namespace

bool noise_estimator::add_to(noise_meter& meter, const window& searched, bool from_start)
{
    symbol_range symbols = searched.measurable;
    if (from_start)
        symbols.end = std::min(symbols.end, symbols.first + measured_symbols);
    symbols.first = std::max(symbols.first, symbols.end - measured_symbols);
    if (symbols.empty())
        return false;
    d_probe.run(symbols, searched.stop);
    meter.add(d_probe);
    return true;
}

double noise_estimator::level(const noise_meter& meter) const
{
    return meter.noise(d_model, d_channels.now(), d_setting.constellation.real);
}

// Once the estimate has settled, a window is measured at its end, so that interference which is
// over does not spoil the rest.
bool noise_estimator::measure(const window& searched)
{
    if (!add_to(d_meter, searched, !d_tracker.is_settled() || searched.at_edge))
        return false;
    if (!d_tracker.is_settled()) {
        const double measured = level(d_meter);
        d_meter.clear();
        return d_tracker.settle(measured);
    }
    if (!has_measurement())
        return false;
    const double expected = d_model.is_unbiased(d_tracker.noise())
                                ? d_tracker.noise()
                                : d_model.residual_at(d_tracker.noise());
    if (2 * d_meter.residual() >= expected || !d_tracker.fall(level(d_meter)))
        return false;
    d_meter.clear();
    return true;
}

bool noise_estimator::follow(symbol_range written, std::int64_t anchor_period)
{
    bool moved = false;
    if (passes(written, measured_symbols / 2) && has_measurement()) {
        moved = d_tracker.follow(level(d_meter));
        d_meter.clear();
    }
    return (passes(written, anchor_period) && d_tracker.anchor()) || moved;
}

void noise_estimator::observe(const window& searched, symbol_range written)
{
    constexpr std::int64_t period = 32 * measured_symbols;
    const bool begun = d_observer.symbols() > 0;
    if ((d_observation.symbols() > 0 && !begun && !passes(written, period)) ||
        !add_to(d_observer, searched, false))
        return;
    if (d_observer.symbols() >= measured_symbols) {
        std::swap(d_observation, d_observer);
        d_observer.clear();
    }
}

std::optional<double> noise_estimator::observed() const
{
    const noise_meter& meter = d_observation.symbols() > 0 ? d_observation : d_observer;
    return meter.symbols() > 0 ? std::optional(level(meter)) : std::nullopt;
}

std::optional<double> noise_estimator::residual(const window& searched)
{
    noise_meter meter;
    return add_to(meter, searched, false) ? std::optional(meter.residual()) : std::nullopt;
}

void noise_estimator::clear_measurements()
{
    d_meter.clear();
    d_observer.clear();
    d_observation.clear();
}

void noise_estimator::describe(std::vector<double>& state) const
{
    d_meter.describe(state);
    d_tracker.describe(state);
}

} // namespace gr::mlse
