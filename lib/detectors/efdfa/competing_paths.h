// SPDX-License-Identifier: GPL-3.0-or-later
// Max-log LLRs from the costs of some whole paths.
#pragma once

#include "trellis/transition_table.h"

namespace gr::mlse
{

/// The best path seen for each value of one symbol, or of one input of a code.
class competing_paths
{
public:
    explicit competing_paths(const detector_task& task)
        : d_labels(task), d_costs(d_labels.labels.size())
    {
    }

    void clear() { std::ranges::fill(d_costs, dead_cost); }
    void note(unsigned value, float cost) { d_costs[value] = std::min(d_costs[value], cost); }

    /// Appends the extrinsic LLRs of the window's next label.
    void write(const detector_window& window, float noise, std::vector<float>& llrs) const
    {
        for (unsigned bit = 0; bit < d_labels.bits; ++bit) {
            float least[2] = {dead_cost, dead_cost};
            for (unsigned value = 0; value < d_costs.size(); ++value) {
                float& side = least[d_labels.is_set(value, bit)];
                side = std::min(side, d_costs[value]);
            }
            const float prior = window.prior_llrs.empty() ? 0 : window.prior_llrs[llrs.size()];
            llrs.push_back((least[0] - least[1]) / noise - clipped(prior, prior_llr_limit));
        }
    }

private:
    bit_labels d_labels;
    std::vector<float> d_costs;
};

} // namespace gr::mlse
