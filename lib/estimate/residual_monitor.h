// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where a residual is more than noise: stretches of it, and blips of a few samples.
//
// While all is well the residual is Gaussian noise of a known power. Page's cumulative sum tests
// that against 2.5 times the power. It raises a false alarm about once in 10^7 symbols.
#pragma once

#include "frame/frame_map.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <optional>
#include <span>

namespace gr::mlse
{

/// The symbols over which powers and phases are measured.
constexpr std::int64_t monitored_group = 8;

class residual_monitor
{
public:
    struct disturbance {
        symbol_range symbols;
        double power; ///< Of the residual there, in a sample.
    };
    struct blip {
        std::int64_t sample; ///< Counted like the residual's, from symbol 0.
        double nats;         ///< The energy of three samples, over the noise's power.
    };
    /// Noise makes a weaker blip once in 2000 samples.
    static constexpr double least_blip = 12;

    void restart() { d_sum = 0; }

    /// `noise` is the usual power, and `colour` how many samples count as one.
    void add(std::span<const sample> residual, std::int64_t first_symbol, std::int64_t sps,
             double noise, double colour);

    /// Of the last block. One that goes on from the block before starts at its first symbol.
    const std::vector<disturbance>& disturbances() const { return d_found; }
    const std::optional<blip>& strongest_blip() const { return d_blip; }

private:
    void look_for_blip(std::span<const sample> residual, std::int64_t first, std::int64_t end,
                       std::int64_t origin, double noise);

    double d_sum = 0; ///< Nats for a disturbance that lasts to the present.
    std::vector<float> d_energies;
    std::vector<disturbance> d_found;
    std::optional<blip> d_blip;
};

} // namespace gr::mlse
