// SPDX-License-Identifier: GPL-3.0-or-later
// What each transition costs apart from its interference: its energy, its priors and the pins.
#pragma once

#include "dsp/aligned_vector.h"
#include "trellis/code_graph.h"

#include <algorithm>

namespace gr::mlse
{

// Three sizes of cost, each far above any sum of the one before: that of a clipped sample, that of
// a transition that a pin or a prior rules out, and that of a path that does not exist.
constexpr float sample_limit = 256;
constexpr float forbidden_cost = 1e9F;
constexpr float dead_cost =
    0x1p60F; ///< Its low bits are clear, so as a marked cost it is transition 0.

/// Priors beyond this are certainties, and would swamp the extrinsic part in single precision.
constexpr float prior_llr_limit = 200;

inline float clipped(float number, float limit)
{
    return std::min(std::max(number, -limit), limit);
}

inline sample clipped(sample value)
{
    return {clipped(value.real(), sample_limit), clipped(value.imag(), sample_limit)};
}

/// The cost of each point's prior probability, counted from the likeliest.
std::vector<float> prior_costs(const detector_task& task, float noise);

/// One subset, of all the points of an uncoded task.
std::vector<std::vector<transition>> all_points(const detector_task& task);

/// Subsets of transitions, laid out for vectors. With e the sample less the interference and c =
/// g[0] e, the transition in slot i costs |e|^2 + re[i] Re c + im[i] Im c + costs[i].
class transition_table
{
public:
    /// Each subset is filled up to whole vectors with slots that never win.
    struct range {
        unsigned first, size, padded;
    };

    transition_table(const detector_task& task, const code_graph& graph,
                     const std::vector<std::vector<transition>>& subsets, std::size_t lanes);

    void set_channel(const channel_model& model);

    const float* plain_costs() const { return d_plain.data(); }

    /// The cost in each slot at symbol n, valid until the next call. Outside the window there are
    /// no pins or priors.
    const float* costs(const detector_window& window, std::size_t n)
    {
        const bool plain = n >= window.symbols || (window.prior_llrs.empty() &&
                                                   (window.pins.empty() || window.pins[n] < 0));
        return plain ? d_plain.data() : informed_costs(window, n);
    }

    /// The part of a transition's cost that is no squared distance: the bias, priors and pins.
    float penalty(const detector_window& window, std::size_t n, transition action) const
    {
        const float plain = d_penalties[d_graph.point(action)];
        return window.pins.empty() && window.prior_llrs.empty()
                   ? plain
                   : plain + side_information(window, n, action);
    }

    std::vector<range> ranges;
    aligned_vector<float> re, im, energy;
    aligned_vector<std::int32_t> transitions;

private:
    float side_information(const detector_window& window, std::size_t n, transition action) const;
    const float* informed_costs(const detector_window& window, std::size_t n);

    const detector_task& d_task;
    const code_graph& d_graph;
    bit_labels d_labels;
    float d_noise = 1;
    std::vector<float> d_penalties;
    aligned_vector<float> d_plain, d_informed;
};

} // namespace gr::mlse
