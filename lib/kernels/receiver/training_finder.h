// SPDX-License-Identifier: GPL-3.0-or-later
// The two ways to a training: a search, and the user's hints.
#pragma once

#include "estimate/acquisition.h"
#include "kernels/receiver/frame_finder.h"
#include "kernels/receiver/hint_queue.h"
#include "sync/sync_detector.h"

namespace gr::mlse
{

/// What both use.
struct training_tools {
    training_tools(const signal_model& model, sampler& stream)
        : signal(model), source(stream), detector(model), learner(model, stream), falls(model)
    {
    }

    std::int64_t reach() const
    {
        return std::min(detector.reach() + learner.reach(),
                        (signal.frame.training().size() + signal.patience()) * signal.sps);
    }
    /// The stream that a training here must wait for: the usual reach, unless its frame ends in
    /// silence before that. Ask again as the stream grows.
    std::int64_t needs(std::int64_t position, std::int64_t usual);
    std::int64_t delay() const
    {
        return std::min(reach() / signal.sps, signal.patience() - signal.frame.first());
    }
    /// Working samples by which a frame starts before its training.
    std::int64_t lead() const { return -signal.frame.first() * signal.sps; }

    const signal_model& signal;
    sampler& source;
    sync_detector detector;
    acquisition learner;
    fall_detector falls;
};

class searching_finder final : public frame_finder
{
public:
    searching_finder(training_tools& tools, frame_writer& writer) : d_tools(tools), d_writer(writer)
    {
    }

    void reset() override;
    void resume(double position) override;
    std::optional<std::int64_t> needs(std::optional<std::int64_t> horizon) override;
    std::optional<acquired> step(bool idle, output& out) override;
    std::int64_t earliest() const override;
    std::int64_t delay() const override { return d_tools.delay(); }

    /// Nothing before this position need be searched.
    void skip_to(std::int64_t position);

private:
    training_tools& d_tools;
    frame_writer& d_writer;
    std::optional<correlation_peak> d_trial; ///< Waiting for the samples to acquire it.
    std::optional<double> d_last_found;      ///< Where the last training starts.
};

class hinted_finder final : public frame_finder
{
public:
    hinted_finder(training_tools& tools, hint_queue& hints) : d_tools(tools), d_hints(hints) {}

    void reset() override { d_tools.falls.reset(); }
    void resume(double /*position*/) override {}
    std::optional<std::int64_t> needs(std::optional<std::int64_t> horizon) override;
    std::optional<acquired> step(bool idle, output& out) override;
    std::int64_t earliest() const override;
    std::int64_t delay() const override { return d_tools.delay(); }

private:
    training_tools& d_tools;
    hint_queue& d_hints;
};

} // namespace gr::mlse
