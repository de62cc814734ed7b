// SPDX-License-Identifier: GPL-3.0-or-later
// Searches block after block, follows the channel, and acquires it anew when it changes at once.
#pragma once

#include "core/repetition_detector.h"
#include "kernels/fading/hypothesis.h"
#include "kernels/fading/pilot_finder.h"

namespace gr::mlse::fading
{

class fading_tracker
{
public:
    explicit fading_tracker(const configuration& config);

    /// Extends `paths` through the block.
    void detect(block& in, search& paths);
    /// Drops what was learned, after a change of settings.
    void reset();

    /// Of the last block: its decisions are right, and its LLRs mean something.
    bool locked() const;
    bool has_llrs() const;

    /// Nats for the channel's going on unbroken at this symbol of a block, and not starting anew.
    /// A change may show from `lead` symbols earlier on.
    std::optional<double> continuity(const block& in, std::size_t symbol, std::size_t lead);

    hypothesis& channel() { return d_current; }

private:
    void find_pilots(block& in, search& paths);
    std::vector<statistics> first_guesses() const;
    void try_out(hypothesis& candidate, const block& in);
    double acquire(const block& in);
    bool reacquisition_is_due(const block& in, bool innovation_is_off);
    void reacquire(const block& in);

    const configuration& d_config;
    hypothesis d_current, d_candidate;
    search d_trial;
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
};

} // namespace gr::mlse::fading
