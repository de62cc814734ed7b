// SPDX-License-Identifier: GPL-3.0-or-later
// Finds a tone that has come up within a frame, and has it cancelled.
//
// A run of one symbol is a tone too. So a line in the samples counts only if it is also in what the
// decisions leave of them.
#pragma once

#include "dsp/fft.h"
#include "sync/sampler.h"

namespace gr::mlse
{

class tone_finder
{
public:
    tone_finder(const signal_model& signal, sampler& source) : d_signal(signal), d_source(source) {}

    /// Starts a frame.
    void restart() { d_looked.reset(); }

    /// Whether it has not just looked near a residual from this index on.
    bool is_due(const sync_state& sync, std::int64_t first) const;

    /// The residual was read with `sync`. Returns true if the samples have changed.
    bool run(const sync_state& sync, std::int64_t first, std::span<const sample> residual);

private:
    std::optional<tone> strongest_line(std::span<const sample> raw, double centre);
    bool is_in(std::span<const sample> residual, double frequency);

    const signal_model& d_signal;
    sampler& d_source;
    std::optional<fft<float>> d_fft;
    std::optional<double> d_looked; ///< The position from which it last found nothing.
    std::vector<sample> d_samples;
};

} // namespace gr::mlse
