// SPDX-License-Identifier: GPL-3.0-or-later
// Follows one tone in a stream, and takes it off the samples where they lie. It takes so little of
// the spectrum with it that no channel estimate need change.
#pragma once

#include "dsp/sample_buffer.h"
#include "sync/drift_bank.h"

#include <optional>

namespace gr::mlse
{

struct tone {
    std::int64_t onset = 0; ///< Its first sample in the stream.
    sample amplitude;       ///< There.
    double frequency = 0;   ///< Radians per sample.
    double density = 0;     ///< Of all else about it, as the power of white noise.
};

class tone_canceller
{
public:
    tone_canceller(const tone& found, double samples_per_symbol);

    /// Works on to the stream's end. What it takes off a sample depends only on earlier ones.
    void run(sample_buffer& stream);

    /// The sample at which it found that the tone had gone.
    std::optional<std::int64_t> ended() const { return d_ended; }

private:
    void predict();
    void learn();

    double d_per_symbol, d_density;
    std::int64_t d_first, d_next; ///< The samples at which the block starts, and that comes next.
    drift_bank d_loop;
    drift_state d_phase; ///< At the block's start, in radians and samples.
    double d_level, d_blocks = 0, d_absence = 0;
    std::vector<sample> d_wave, d_seen;
    std::optional<std::int64_t> d_ended;
};

} // namespace gr::mlse
