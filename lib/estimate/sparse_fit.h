// SPDX-License-Identifier: GPL-3.0-or-later
// The acquisition's thorough pass: a channel of as few paths as will do, anywhere within reach, in
// noise of any colour.
#pragma once

#include "estimate/training_fit.h"

namespace gr::mlse
{

class sparse_fit final : public training_fit
{
public:
    using training_fit::training_fit;

    std::int64_t wanted_symbols() const override;
    bool fit_training(acquired& result, const search_hints& hints) override;
    bool tune(const acquired& result, pass purpose) override;
    std::int64_t step_from(const acquired& result) const override;
    bool fit_data(acquired& result, bool grew) override;
    bool confirm(acquired& result, const search_hints& hints) override;

    bool is_better_tracked(const acquired& result, pass purpose) override;

private:
    symbol_range known_rows(const acquired& result) const;
    bool data_is_there(const acquired& result);
    void look_for_movement(acquired& result);
    bool look_for_fast_movement(acquired& result);
    bool follows_silence(const acquired& result);
    double evidence(acquired& result);

    bool d_after_silence = false;
    double d_evidence = 0;
};

/// Widens the taps to the echoes in the block's residual, if there are any within `reach` symbols.
bool widen(sample_block& block, channel_estimate& state, std::int64_t reach);

} // namespace gr::mlse
