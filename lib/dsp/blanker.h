// SPDX-License-Identifier: GPL-3.0-or-later
// Removes impulses from a stream.
#pragma once

#include "dsp/prediction.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <array>
#include <span>

namespace gr::mlse
{

/// Replaces the samples that stand far above those on both sides, by what their neighbours predict.
/// Where impulses have been frequent, it takes less to stand out. A burst is never taken for one if
/// it lasts for three groups of samples.
///
/// Otherwise only a group with such a sample waits for what follows. Any other passes at once.
class blanker
{
public:
    explicit blanker(std::size_t group) : d_group(group) {}

    /// Returns how many of the samples are now clean. The rest must come again, unless the stream
    /// has `ended`.
    std::size_t clean(std::span<sample> samples, bool ended);

    /// Where in those samples the last call found impulses, to within a group.
    std::span<const std::size_t> impulses() const { return d_impulses; }

private:
    /// The groups on each side that show the level, and the samples that predict one between them.
    static constexpr std::size_t neighbours = 4, order = 6;

    bool is_impulsive() const;
    std::size_t pass_plain_groups(std::span<const sample> samples);
    void remember(std::span<const float> powers);
    float level_about(std::span<const sample> ahead);
    void mend_group(std::span<sample> samples, std::size_t first);
    void learn_spectrum();
    void interpolate_hits(std::size_t count);
    bool find_hidden_hit(std::size_t count);

    std::size_t d_group;
    float d_power = 0;                        ///< Of the samples that have just passed.
    std::array<float, neighbours> d_passed{}; ///< Of each of the last groups, the latest last.
    float d_spikes = 0;                       ///< Recent ones that no noise would explain.
    std::array<sample, order> d_last{};       ///< The samples before those to come.
    std::array<complex_double, order + 1> d_correlation{};
    /// Gives what a sample has beyond its neighbours' prediction.
    std::array<sample, 2 * order + 1> d_interpolator{};
    float d_error_power = 0; ///< Of that.
    std::vector<float> d_energies, d_powers;
    std::vector<sample> d_work, d_errors;
    std::vector<std::size_t> d_impulses;
    std::vector<std::size_t> d_hits; ///< Indices into `d_work`.
};

} // namespace gr::mlse
