// SPDX-License-Identifier: GPL-3.0-or-later
// Finds steps in the carrier's phase. The tracker follows a step to the nearest phase at which the
// points fit, and whether that is the right one nobody can tell.
//
// It fits parallel lines to the phases before and after each place. Their noise is the
// measurement's, and the walk that their own scatter shows. Over a stretch in which the phase
// could not be measured, the lines may be too unsure to rule a step out, and that counts as one.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::mlse
{

class step_detector
{
public:
    struct step {
        std::int64_t symbol;
        double sigmas;
    };
    /// Weaker steps are not reported.
    static constexpr double least_sigmas = 3.5;

    /// `turn` is the least angle by which the points are left as they are.
    explicit step_detector(double turn) : d_turn(turn) {}

    void restart();

    /// The phase about this symbol, up to whole cycles. `walk` is the variance that the carrier is
    /// known to gain with each symbol, and `level` is the signal's amplitude.
    void add(double symbol, double phase, double variance, double walk, double level = 1);

    /// Some symbols were disturbed, and show no phase.
    void skip() { d_skipped = true; }

    /// The clearest step since the last call. With `ended`, no more phases will come.
    std::optional<step> take(bool ended);

    /// A phase that walks fast slips now and then, with no step to show it. This is the chance so
    /// far, each time that it has grown enough to matter.
    struct hazard {
        std::int64_t symbol;
        double probability;
    };
    std::optional<hazard> take_hazard();

private:
    struct point {
        double symbol = 0, phase = 0, variance = 0, walk = 0, level = 0;
        bool after_gap = false;
    };
    /// Weighted sums over the points before one.
    struct moments {
        double weight = 0, time = 0, time_squared = 0, phase = 0, time_by_phase = 0, level = 0;
    };

    void sum_points();
    std::optional<step> test(std::size_t after);
    void add_hazard(std::size_t groups);
    std::optional<double> own_walk(double believed);

    double d_turn;
    bool d_skipped = false;
    double d_slips = 0, d_told_slips = 0; ///< Expected so far.
    double d_safe_until = 0;              ///< The symbol from which they are.
    std::vector<point> d_points;
    std::vector<moments> d_sums;
    std::optional<double> d_walk; ///< For the present `take`, once it is needed.
    double d_noise_share = 1;     ///< Of the given variances, by the scatter.
    std::vector<double> d_differences;
    std::size_t d_next = 0; ///< The first point that has not been tried as the first after a step.
};

} // namespace gr::mlse
