// SPDX-License-Identifier: GPL-3.0-or-later
// What the acquisition asks of a way to fit the channel: first to the training, then to decided
// data.
#pragma once

#include "estimate/adaptive_equalizer.h"
#include "estimate/channel_fit.h"

namespace gr::mlse
{

struct acquired {
    channel_estimate state;
    fit_quality quality;
    symbol_range fitted;
    bool whole = false; ///< Those symbols are the whole frame.
    bool locked = false;
    bool moves = false;   ///< The paths moved within those symbols.
    bool steady = false;  ///< Their phases lie on a line.
    bool misfit = false;  ///< The data among them fits far worse than the training did by itself.
    bool smeared = false; ///< It leaves clearly more in the signal's band, as a lost clock does.
};

struct search_hints {
    bool promised = false;  ///< The user said that a training starts here.
    std::int64_t reach = 4; ///< Symbols by which the position may be wrong.
    double penalty = 0;     ///< Nats against this carrier offset.
};

/// Each step returns false to give the attempt up.
class training_fit
{
public:
    training_fit(const signal_model& signal, sampler& source, channel_fit& fit,
                 adaptive_equalizer& equalizer)
        : d_signal(signal), d_source(source), d_fit(fit), d_equalizer(equalizer)
    {
    }
    virtual ~training_fit() = default;

    /// The symbols worth fitting if a tracker will take over anyway.
    virtual std::int64_t wanted_symbols() const = 0;

    /// The longest frame that it fits whole, so that no tracker is needed.
    virtual std::int64_t longest_whole(const acquired& /*result*/) { return longest_still; }

    /// The result's index 0 is at the training's strongest path, and it has no taps yet.
    virtual bool fit_training(acquired& result, const search_hints& hints) = 0;

    virtual bool tune(const acquired& result, pass purpose) = 0;

    /// Whether a tracker's soft decisions would mislead less than the hard ones that a fit grows
    /// on.
    virtual bool is_better_tracked(const acquired& /*result*/, pass /*purpose*/) { return false; }

    /// Whether its equalizer suits `steady_carrier`.
    virtual bool tries_steady_carrier() const { return false; }

    /// The symbols on each side that the fit so far can be trusted to decide.
    virtual std::int64_t step_from(const acquired& result) const = 0;

    /// All of `result.fitted` is now decided.
    virtual bool fit_data(acquired& result, bool grew) = 0;

    /// After `fit_data` and `tune`: whether to decide the data again could still move the fit.
    virtual bool may_improve(const acquired& /*result*/) const { return true; }

    /// Whether the training is really there.
    virtual bool confirm(acquired& result, const search_hints& hints) = 0;

protected:
    const signal_model& d_signal;
    sampler& d_source;
    channel_fit& d_fit;
    adaptive_equalizer& d_equalizer;
};

} // namespace gr::mlse
