// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a link with no training, if a linear equalizer can open the eye.
#pragma once

#include "estimate/acquisition.h"

namespace gr::mlse
{

class blind_start
{
public:
    blind_start(const signal_model& signal, sampler& source);

    /// The symbols that one attempt examines.
    std::int64_t length() const { return d_length; }

    /// Tries the symbols from `position` on, where symbol 0 then lies, to within a symbol or two.
    /// Only `available` symbols are there.
    std::optional<acquired> run(std::int64_t position, std::int64_t available);

    /// Symbols as a plain matched filter sees them, at unit power: the best guess with no lock.
    std::vector<sample> guess(std::int64_t position, std::int64_t count);

private:
    std::vector<sample> best_phase(std::span<const sample> x, std::int64_t count,
                                   std::vector<sample>& filter) const;
    std::vector<sample> open_eye(std::span<const sample> x, std::int64_t count) const;
    /// Returns false if no carrier shows.
    bool remove_carrier(channel_estimate& state, std::vector<sample>& estimates);

    const signal_model& d_signal;
    sampler& d_source;
    channel_fit d_fit;
    adaptive_equalizer d_equalizer;
    sample d_centre;      ///< The constellation's mean, which DC removal takes away.
    float d_spread = 1;   ///< The RMS of the points about it.
    unsigned d_order = 2; ///< This power of the points has a mean, which shows the carrier.
    sample d_moment;
    std::int64_t d_length;
    fft<float> d_fft;
};

} // namespace gr::mlse
