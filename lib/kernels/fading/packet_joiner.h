// SPDX-License-Identifier: GPL-3.0-or-later
// Whether the samples after a packet go on unbroken, or are a burst by themselves.
#pragma once

#include "kernels/fading/fading_tracker.h"

namespace gr::mlse::fading
{

class packet_joiner
{
public:
    explicit packet_joiner(const configuration& config) : d_config(config) {}

    /// Takes every sample of the stream once, interleaved.
    void remember(std::span<const sample> in);

    /// Whether a packet that ends now should be flushed. Not if the stream has proved unbroken and
    /// a cut would lose symbols, or leave blocks too short to learn from.
    bool cuts_here(std::size_t lookahead);

    /// A packet has been flushed, `stub` samples into its last symbol. What follows is held.
    void hold(std::size_t stub);
    bool is_holding() const { return d_holding; }

    /// The samples of each antenna that it holds, and those that it still wants.
    std::size_t held() const { return d_held; }
    std::size_t wanted(std::size_t lookahead) const;

    bool is_unbroken() const;

    struct verdict {
        bool goes_on;
        std::span<const sample> samples; ///< Those held, which last until the next `remember`.
    };
    /// `lateness` is the symbol clock's at the boundary.
    verdict release(fading_tracker& tracker, double lateness);

private:
    const configuration& d_config;
    std::vector<sample> d_recent;
    std::size_t d_since_cut = 0, d_held = 0, d_stub = 0;
    bool d_holding = false;
    double d_log_odds = 0; ///< For an unbroken stream.
};

} // namespace gr::mlse::fading
