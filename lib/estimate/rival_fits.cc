// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/rival_fits.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

namespace gr::mlse
{
namespace
{
/// An alias at an unusual offset must leave this many times less noise.
constexpr double unusual_handicap = 1.4;
/// The same for an unsteady fit.
constexpr double unsteady_handicap = 1.15;

/// A pulse's band is centred on its carrier. At a chirp's alias, the taps reach outside it. A slow
/// chirp's aliases are too close for that to show.
double off_centre_handicap(const signal_model& signal, const channel_estimate& state)
{
    constexpr double weight = 15, usually_passed = 0.95;
    if (state.sps != 2 || !signal.word.chirp || signal.word.chirp->is_slow())
        return 1;
    std::vector<sample> passed;
    smooth(signal.channel_filter, state.taps, passed);
    return 1 + weight * std::max(usually_passed - energy(passed) / state.energy(), 0.0);
}

} // namespace

bool has_far_clock(const sync_state& sync) { return std::abs(sync.rate - 1) > 2e-3; }

bool is_unsteady(const sync_state& sync)
{
    return sync.detail || std::abs(sync.carrier.curvature) > 1e-6 || has_far_clock(sync);
}

// A chirp's alias can turn the data by just what leaves it valid, so a usual offset is favoured.
double handicapped_noise(const signal_model& signal, const acquired& fit)
{
    const bool unusual = signal.offset_penalty(signal.offset_of(fit.state.sync.carrier.slope)) > 0;
    return fit.state.noise.power / fit.state.energy() * (unusual ? unusual_handicap : 1) *
           off_centre_handicap(signal, fit.state) *
           (is_unsteady(fit.state.sync) ? unsteady_handicap : 1) *
           (1 + 2 * double(fit.quality.paths) / fit.quality.rows);
}

bool beats(const signal_model& signal, const acquired& rival, const acquired& fit)
{
    return rival.locked && rival.fitted.size() >= fit.fitted.size() &&
           handicapped_noise(signal, rival) < handicapped_noise(signal, fit);
}

bool inherits_misfit(const signal_model& signal, const acquired& fit, const acquired& replaced)
{
    constexpr double clearly_less = 0.8;
    return replaced.misfit &&
           handicapped_noise(signal, fit) > clearly_less * handicapped_noise(signal, replaced);
}

void prefer(const signal_model& signal, acquired& fit, acquired rival, bool promised)
{
    if (rival.fitted.size() >= fit.fitted.size() && (rival.locked || promised) &&
        handicapped_noise(signal, rival) < handicapped_noise(signal, fit)) {
        rival.misfit = rival.misfit || inherits_misfit(signal, rival, fit);
        fit = std::move(rival);
    }
}

} // namespace gr::mlse
