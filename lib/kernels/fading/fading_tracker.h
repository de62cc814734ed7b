// SPDX-License-Identifier: GPL-3.0-or-later
// Searches block after block, follows the channel, and acquires it anew when it changes at once.
#pragma once

#include "kernels/fading/hypothesis.h"

namespace gr::mlse::fading
{

class fading_tracker
{
public:
    explicit fading_tracker(const configuration& config);

    /// Extends `paths` through the block.
    void detect(const block& in, search& paths);
    /// Drops what was learned, after a change of settings.
    void reset();

    bool locked() const { return d_locked; }
    hypothesis& channel() { return d_current; }

private:
    std::vector<statistics> first_guesses() const;
    void try_out(hypothesis& candidate, const block& in);
    double acquire(const block& in);
    bool reacquisition_is_due(const block& in, bool innovation_is_off);
    void reacquire(const block& in);

    const configuration& d_config;
    hypothesis d_current, d_candidate;
    search d_trial;
    bool d_acquired = false, d_locked = false;
    bool d_unsettled = false; ///< The last block may have held only the start of a change.
    unsigned d_credit = 0;    ///< Earned by each block and spent on reacquisitions.
    unsigned d_blocks_since_acquired = 0, d_blocks_unlocked = 0;
};

} // namespace gr::mlse::fading
