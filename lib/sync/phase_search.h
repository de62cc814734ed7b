// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the carrier's phase along unknown symbols, where it moves too fast to predict for a block.
//
// It is per-survivor processing (Raheli, Polydoros and Tzou, 1995): the M-algorithm, with a Kalman
// filter of the phase on each path. With no interference, one path of soft decisions is enough. The
// best path's measurements then go through a smoother. The decisions themselves are dropped, so
// that the detector proper needs to know nothing of phase.
#pragma once

#include "core/soft_slicer.h"
#include "frame/frame_map.h"
#include "sync/drift_filter.h"
#include "trellis/detector.h"

#include <array>

namespace gr::mlse
{

class phase_search
{
public:
    phase_search(const unit_constellation& constellation, soft_slicer& slicer)
        : d_points(constellation.points), d_slicer(slicer)
    {
    }

    struct task {
        const channel_model& model;      ///< In the whitened form.
        std::span<const sample> samples; ///< One for each symbol, with the past cancelled.
        symbol_range known;              ///< These of the symbols are given,
        std::span<const sample> symbols; ///< and are these.
        drift_belief start;              ///< Symbol k is at time k * direction.
        int direction = 1;               ///< -1 needs a model with no memory.
    };

    /// The smoothed phase at the middle of each group of symbols.
    static constexpr std::int64_t group = 4;
    std::span<const double> run(const task& given);

private:
    static constexpr std::size_t most_paths = 8;

    /// The carrier as one path believes it, just before a symbol.
    struct carrier {
        explicit carrier(const drift_state& start = {});
        void advance(float error, const std::array<float, 3>& gain, float direction);

        sample phasor;
        float phase, slope, curvature;
    };
    struct path {
        float cost = 0;
        std::uint64_t history = 0; ///< The last symbols, a byte each.
        carrier belief;
    };
    /// What a path saw of the phase at one symbol.
    struct sighting {
        float phase, weight;
        std::uint8_t parent;
    };

    void plan_gains(const task& given, const drift_belief& start, double variance);
    double follow_soft(const task& given, const drift_state& start, double efficiency);
    double follow_survivors(const task& given, const drift_state& start);
    void keep_groups(const task& given, double variance, std::size_t paths);

    const std::vector<sample>& d_points;
    soft_slicer& d_slicer;
    std::vector<std::array<float, 3>> d_gains;
    double d_worst_variance = 0;
    std::vector<sighting> d_seen;
    std::array<std::vector<sample>, 2> d_interference;
    std::vector<drift_measurement> d_groups;
    std::vector<double> d_phases;
};

} // namespace gr::mlse
