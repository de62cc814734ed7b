// SPDX-License-Identifier: GPL-3.0-or-later
// A loop that finds its own bandwidth: one Kalman filter for each of several models of the drift,
// weighted by how well each has predicted (Magill, 1965).
#pragma once

#include "sync/drift_filter.h"

#include <array>
#include <optional>

namespace gr::mlse
{

struct drift_model {
    process_noise noise;
    double slope_variance = 0, curvature_variance = 0; ///< Before any measurement.
    double log_prior = 0;
};

/// Its states are errors: what the owner has not yet corrected.
class drift_bank
{
public:
    static constexpr std::size_t capacity = 24;

    /// Nothing is known of the value. `expected` is the mean of the slope and of the curvature.
    void start(std::span<const drift_model> models, double time, drift_state expected);

    /// Takes measurements in either order of time. Returns the likeliest model's state at the last,
    /// which the owner must now correct.
    drift_state update(std::span<const drift_measurement> measurements);

    /// The uncertainty about that correction, over all the models.
    const drift_belief& belief() const;
    /// Of the last measurement.
    double time() const { return d_time; }

    const drift_model& best_model() const { return d_models[d_best]; }

    /// One array for each quantity, with an entry for each model.
    struct filters {
        using row = std::array<double, capacity>;
        row x0, x1, x2, p00, p01, p02, p11, p12, p22, q0, q1, q2;
        row misfit, spread; ///< The sum of squared innovations, and the product of their variances.
        row score, log_prior; ///< The first is a log-likelihood, with the past forgotten.
    };

private:
    void weigh(double elapsed);

    std::span<const drift_model> d_models;
    filters d_filters{};
    std::size_t d_best = 0;
    double d_time = 0;
    mutable std::optional<drift_belief> d_belief; ///< Worked out when first asked for.
};

} // namespace gr::mlse
