// SPDX-License-Identifier: GPL-3.0-or-later
// Decides which symbols of a stream to measure the noise on, and what to design the filter for.
#pragma once

#include "kernels/known_channel/noise_meter.h"
#include "kernels/known_channel/noise_tracker.h"

namespace gr::mlse
{

class noise_estimator
{
public:
    /// A measurement takes from about half this many symbols to all of them.
    static constexpr std::int64_t measured_symbols = 1024;

    /// All must outlive it.
    noise_estimator(const channel_setting& setting, const channel_schedule& channels,
                    const residual_model& model, residual_probe& probe)
        : d_setting(setting), d_channels(channels), d_model(model), d_probe(probe)
    {
    }

    /// A window that has been searched.
    struct window {
        symbol_range measurable;
        std::int64_t stop; ///< The samples that it read end here.
        bool at_edge;
    };

    /// What the filter is designed for.
    noise_tracker& tracker() { return d_tracker; }
    const noise_tracker& tracker() const { return d_tracker; }

    /// Returns true if the estimate moved, and the window must run again.
    bool measure(const window& searched);

    /// The window has been written, and held these symbols of the whole stream. Returns true if
    /// that moved the estimate.
    bool follow(symbol_range written, std::int64_t anchor_period);

    /// Where no design depends on the noise: measures it now and then, for `observed`.
    void observe(const window& searched, symbol_range written);
    std::optional<double> observed() const;

    /// The residual of the window's last symbols; nothing if they are too few to tell.
    std::optional<double> residual(const window& searched);

    void clear_measurements();

    /// Appends all that later designs depend on.
    void describe(std::vector<double>& state) const;

private:
    bool add_to(noise_meter& meter, const window& searched, bool from_start);
    double level(const noise_meter& meter) const;
    bool has_measurement() const { return d_meter.symbols() >= measured_symbols / 4; }

    const channel_setting& d_setting;
    const channel_schedule& d_channels;
    const residual_model& d_model;
    residual_probe& d_probe;

    noise_tracker d_tracker;
    noise_meter d_meter, d_observer;
    noise_meter d_observation; ///< The last whole one. Its level is worked out only when asked for.
};

} // namespace gr::mlse
