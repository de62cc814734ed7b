// SPDX-License-Identifier: GPL-3.0-or-later
// Any detector as a stream kernel, for a channel that the user gives.
#pragma once

#include <gnuradio/mlse/kernel/detector_options.h>
#include <gnuradio/mlse/kernel/symbol_format.h>

namespace gr::mlse
{

/// The model is y[n] = sum_k taps[n - k * sps] * constellation[a[k]] + noise, with silence before
/// the stream. Output k is a[k].
struct known_channel_config {
    std::vector<sample> constellation;
    std::vector<sample> taps;
    /// In place of taps: the input is matched-filter samples z[n] = sum_l s[l] a[n - l] + noise,
    /// and this is s[0], s[1], ...
    std::vector<sample> autocorrelation;
    /// E w[n + k] conj(w[n]) for k = 0, 1, ... samples, at any scale. Empty for white noise.
    std::vector<sample> noise_autocorrelation;
    unsigned sps = 1;
    std::optional<unsigned> memory;
    std::optional<double> snr_db;
    std::optional<std::size_t> max_delay;
    std::vector<float> priors;               ///< The probability of each point.
    std::vector<sample> preamble, postamble; ///< Known symbols at the edges of each frame.
    std::optional<std::size_t> frame_length; ///< Symbols, edges included. Unset: one frame.
    std::optional<trellis_code> code;
    detector_options detector;
    symbol_format format;
};

/// Its settings are "taps" or "autocorrelation", "snr_db", and "prior_llrs", which queues LLRs for
/// the bits from the next sample on. The event "gap" says that samples were lost here. It writes
/// the tag "lock".
std::unique_ptr<kernel> make_known_channel(const known_channel_config& config);

} // namespace gr::mlse
