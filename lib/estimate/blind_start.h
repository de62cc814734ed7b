// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a channel with no training, if a linear equalizer can open the eye, and follows it back to
// where the signal began.
#pragma once

#include "estimate/kalman_tracker.h"
#include "estimate/training_fit.h"
#include "sync/blind_search.h"

namespace gr::mlse
{

class blind_start
{
public:
    blind_start(const signal_model& signal, sampler& source);

    /// Windows end this many symbols apart. A lock reaches back no further than the second from its
    /// window's end, and reads no further than the third past it.
    static constexpr std::int64_t hop = 64, look_back = 4096, reach = 192;

    /// Windows start again from this position.
    void restart(std::int64_t position);
    /// The end of the next window.
    std::int64_t window_end() const { return d_origin + d_hops * hop * d_signal.sps; }

    /// Tries the windows that end there, and moves on. Symbol 0 of a result is the signal's first,
    /// and lies no earlier than `earliest`.
    std::optional<acquired> step(double earliest);

    /// Symbols as a plain matched filter sees them, at unit power: the best guess with no lock.
    std::span<const sample> guess(std::int64_t position, std::int64_t count);

private:
    struct window {
        blind_search search;
        unsigned failures = 0;     ///< In a row, of seeds that it found.
        std::int64_t next_hop = 0; ///< It rests until then.
    };

    std::vector<beam> views_of(symbol_range positions);
    std::optional<std::int64_t> fit(blind_seed& seed);
    void slice(const blind_seed& seed);
    void resolve_alias(const blind_seed& seed);
    acquired find_start(std::int64_t known, std::int64_t earliest);

    const signal_model& d_signal;
    sampler& d_source;
    std::vector<pulse_guess> d_pulses;
    phase_fold d_fold;
    beam_former d_beams;
    std::vector<window> d_windows;
    std::int64_t d_origin = 0, d_hops = 0;

    channel_estimate d_estimate;
    channel_fit d_fit;
    sample_block d_rows;
    adaptive_equalizer d_equalizer;
    kalman_tracker d_tracker;
    std::vector<sample> d_matched, d_guesses;
};

} // namespace gr::mlse
