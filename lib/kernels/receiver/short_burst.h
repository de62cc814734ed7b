// SPDX-License-Identifier: GPL-3.0-or-later
// A quick way through a short frame that is heard well: plain least squares and a matched filter,
// once from the training and again from the whole burst. It declines whatever the acquisition, at
// many times the cost, could decide better: a weak signal, a far echo, coloured noise or a fault.
#pragma once

#include "estimate/acquisition.h"
#include "kernels/receiver/frame_writer.h"

namespace gr::mlse
{

class short_burst
{
public:
    short_burst(const signal_model& signal, sampler& source, frame_writer& writer);

    /// Whether frames are of a kind that it can take. A frame that was `promised` by a start needs
    /// less training to be believed.
    bool suits(bool promised) const;

    /// Writes the frame whose training starts within `reach` symbols of the candidate, and returns
    /// the position of its end. If it declines, nothing is written.
    std::optional<double> run(const correlation_peak& start, std::int64_t reach, output& out);

private:
    bool fit_training(const correlation_peak& start, std::int64_t reach);
    std::int64_t likeliest_lead(std::int64_t span) const;
    bool detect(pass purpose);
    bool fit_burst();
    void drop_weak_taps(double variance);
    bool measure_noise();
    bool has_neighbours(std::int64_t first_row) const;
    bool is_sound() const;
    bool is_settled();

    const signal_model& d_signal;
    sampler& d_source;
    frame_writer& d_writer;
    const std::int64_t d_first, d_end; ///< The frame's symbols.
    channel_estimate d_estimate;
    channel_fit d_fit;
    adaptive_equalizer d_equalizer;
    decimating_filter d_matched;
    double d_tap_variance = 0;
    bool d_open_start = false, d_open_end = false; ///< There are other symbols beyond that edge.
    std::vector<sample> d_correlation, d_before, d_scratch;
};

} // namespace gr::mlse
