// SPDX-License-Identifier: GPL-3.0-or-later
// What the receivers say about a frame, and when they report it.
#pragma once

#include "sync/signal_model.h"

namespace gr::mlse
{

/// A response at the working rate, brought to the input's rate and multiplied by `scale`.
std::vector<sample> input_taps(const signal_model& signal, std::span<const sample> taps,
                               float scale);

/// Publishes on the port "status".
class status_reporter
{
public:
    explicit status_reporter(const signal_model& signal);

    /// Starts a stream.
    void reset();

    /// Publishes the details, if the lock has changed or enough `symbols` have passed.
    void report(std::int64_t symbols, output& out);
    /// The gaps between bursts are no news, so this waits until the loss of the signal lasts.
    /// Returns whether it then cleared the details.
    bool report_no_signal(std::int64_t symbols, output& out);

    fields details;

private:
    std::int64_t d_interval, d_unreported = 0;
    std::optional<bool> d_reported_lock;
};

} // namespace gr::mlse
