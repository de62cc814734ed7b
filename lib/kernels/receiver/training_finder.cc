// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/training_finder.h"

namespace gr::mlse
{

std::int64_t training_tools::needs(std::int64_t position, std::int64_t usual)
{
    const std::int64_t tail = 16 * signal.sps,
                       end = position +
                             std::min(signal.frame.end().value_or(unbounded), usual) * signal.sps +
                             tail;
    if (end >= position + usual)
        return position + usual;
    falls.skip_to(position);
    for (;;) {
        const std::optional<std::int64_t> fall = falls.first_before(source, position + usual);
        // The last symbols may hide in a null, and bring the fall forward.
        if (!fall || *fall >= end - 2 * tail)
            return fall ? std::max(*fall, end) : position + usual;
        falls.dismiss(*fall);
    }
}

void searching_finder::reset()
{
    d_tools.detector.reset();
    d_tools.falls.reset();
    d_trial.reset();
    d_last_found.reset();
}

void searching_finder::resume(double position)
{
    d_tools.detector.restart(std::int64_t(position));
    d_trial.reset();
}

void searching_finder::skip_to(std::int64_t position)
{
    if (d_tools.detector.searched() < position)
        resume(double(position));
}

std::optional<std::int64_t> searching_finder::needs(std::optional<std::int64_t> horizon)
{
    if (!d_trial && horizon && d_tools.detector.searched() >= *horizon)
        return {};
    if (!d_trial)
        d_trial = d_tools.detector.next();
    return d_trial ? d_tools.needs(d_trial->position, d_tools.learner.reach())
                   : d_tools.detector.scan_needs(d_tools.source);
}

std::optional<acquired> searching_finder::step(bool idle, output& out)
{
    const signal_model& signal = d_tools.signal;
    if (!d_trial) {
        const std::int64_t before = d_tools.detector.searched();
        d_tools.detector.scan(d_tools.source);
        if (idle)
            d_writer.report_no_signal(
                std::max<std::int64_t>(0, d_tools.detector.searched() - before) / signal.sps, out);
        return {};
    }
    acquired found = d_tools.learner.run(*d_trial, false);
    d_trial.reset();
    // A fit can slide back from its peak to a training that has been taken already.
    const double start = found.state.position_of(0, found.state.centroid());
    if (!found.locked ||
        (d_last_found &&
         start < *d_last_found + double(signal.frame.training().size() * signal.sps) / 2))
        return {};
    d_last_found = start;
    return found;
}

std::int64_t searching_finder::earliest() const
{
    return std::min(d_trial ? d_trial->position : unbounded, d_tools.detector.searched()) -
           d_tools.lead();
}

std::optional<std::int64_t> hinted_finder::needs(std::optional<std::int64_t> horizon)
{
    const std::optional<std::int64_t> hint = d_hints.next();
    if (!hint || (horizon && *hint > *horizon + d_tools.lead() - 4 * d_tools.signal.sps))
        return {};
    return d_tools.needs(*hint, d_tools.reach());
}

std::optional<acquired> hinted_finder::step(bool /*idle*/, output& /*out*/)
{
    const std::int64_t hint = d_hints.take();
    if (std::optional<acquired> found = d_tools.learner.run_unsearched(hint))
        return found;
    return d_tools.learner.run(d_tools.detector.best_near(d_tools.source, hint), true);
}

std::int64_t hinted_finder::earliest() const
{
    return d_hints.next().value_or(d_tools.source.end()) - d_tools.lead();
}

} // namespace gr::mlse
