// SPDX-License-Identifier: GPL-3.0-or-later
// Searches block after block, follows the channel, and acquires it anew when it changes at once.
#pragma once

#include "core/repetition_detector.h"
#include "kernels/fading/acquisition.h"
#include "kernels/fading/pilot_finder.h"

namespace gr::mlse::fading
{

class fading_tracker
{
public:
    explicit fading_tracker(const configuration& config);

    /// Extends `paths` through the input's next block, and returns that block.
    const block& detect(input_buffer& input, search& paths);
    /// Drops what was learned, after a change of settings.
    void reset();

    /// Of the last block: its decisions are right, and its LLRs mean something.
    bool locked() const;
    bool has_llrs() const;

    /// Nats for the channel's going on unbroken at this symbol of the input, and not starting anew.
    /// A change may show from `lead` symbols earlier on.
    std::optional<double> continuity(input_buffer& input, std::size_t symbol, std::size_t lead);

    hypothesis& channel() { return d_current; }

private:
    void find_pilots(block& in, search& paths);
    void follow(block& in, input_buffer& input, search& paths);
    void judge(const block& in, input_buffer& input);
    void adopt(candidate found, input_buffer& input);
    bool reacquisition_is_due(const block& in, bool innovation_is_off);
    bool may_need_other_model();
    void reacquire(input_buffer& input, bool slipped);

    const configuration& d_config;
    hypothesis d_current;
    acquisition d_acquisition;
    struct pilot_state {
        search paths;
        pilot_finder finder;
    };
    std::optional<pilot_state> d_pilots;
    repetition_detector d_repetition;
    std::vector<std::uint8_t> d_digits;
    bool d_acquired = false;
    bool d_fits = false;      ///< The model explains the samples.
    bool d_has_signal = true; ///< They are not noise alone.
    bool d_misread = false;   ///< Its offset or its phase steps are not those described.
    bool d_unsettled = false; ///< The last block may have held only the start of a change.
    unsigned d_credit = 0;    ///< Earned by each block and spent on reacquisitions.
    unsigned d_blocks_since_acquired = 0, d_blocks_unlocked = 0;
    unsigned d_check_interval = 0; ///< Blocks from one test for selective fading to the next.
    double d_jumps = 0; ///< Symbols by which the clock has jumped since the last block that fitted.
    double d_least_cost = 0; ///< Of a block since the last acquisition.
};

} // namespace gr::mlse::fading
