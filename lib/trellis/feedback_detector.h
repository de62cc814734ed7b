// SPDX-License-Identifier: GPL-3.0-or-later
// What the searches with decision feedback have in common.
#pragma once

#include "core/check.h"
#include "trellis/code_graph.h"
#include "trellis/follow_links.h"

#include <algorithm>

namespace gr::mlse
{

class feedback_detector : public detector
{
public:
    explicit feedback_detector(const detector_task& task) : d_task(task), d_graph(task) {}
    feedback_detector(const feedback_detector&) = delete;
    feedback_detector& operator=(const feedback_detector&) = delete;

    observation form() const override { return observation::whitened; }

    void check_memory(unsigned memory) const override
    {
        require(memory <= max_channel_memory,
                "the channel's memory must be at most 64 symbols, not " + std::to_string(memory));
    }

protected:
    /// For a search that stores `width` survivors at each symbol.
    detector_needs needs_of(std::size_t width) const
    {
        const std::size_t code_memory = bits_for(d_graph.nodes(0)) * d_graph.period();
        detector_needs result;
        result.lookahead = std::max<std::size_t>(32, 4 * d_memory + 8 * code_memory);
        result.batch = std::clamp<std::size_t>((1U << 22) / width, 128, 4096);
        return result;
    }

    /// Writes the path that ends in `state`, from `width` links for each symbol.
    void trace_back(const link* links, std::size_t width, unsigned state, std::size_t symbols,
                    decisions& out)
    {
        d_path.resize(symbols);
        follow_links(symbols, state, [=, path = d_path.data()](std::size_t n, std::size_t here) {
            const link step = links[n * width + here];
            path[n] = std::uint16_t(transition_of(step));
            return source_of(step);
        });
        d_graph.write_path(d_path, out);
    }

    void require_hard_output(const std::string& name) const
    {
        require(!d_task.soft,
                "output cannot be \"llr\" with " + name +
                    ", which keeps no competing path for most bits: use efdfa or viterbi");
    }

    void require_states_for_code(unsigned states) const
    {
        const std::string own = std::to_string(d_graph.nodes(0));
        require(states >= d_graph.nodes(0), "states must be at least the code's own " + own +
                                                ", not " + std::to_string(states) +
                                                ": set states=" + own +
                                                " or more, or use the M-algorithm");
    }

    const detector_task d_task;
    const code_graph d_graph;
    unsigned d_memory = 0;
    std::vector<std::uint16_t> d_path; ///< The transition at each symbol of the best path.
};

} // namespace gr::mlse
