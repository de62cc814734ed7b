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

/// A kernel that can join a stream in the middle, so that threads can share one. It soon forgets
/// that it missed the start. From a sample at which its `state` equals that of a kernel which saw
/// the whole stream, the two write the same items.
class joinable_kernel : public kernel
{
public:
    /// The samples in a step of the code, or in a symbol if there is none.
    virtual std::int64_t samples_a_step() const = 0;

    /// Sample indices, both on whole steps.
    struct seam {
        std::int64_t join;  ///< A kernel that joins here
        std::int64_t check; ///< has very likely caught up by here.
    };
    virtual seam seam_near(std::int64_t index) const = 0;

    /// The items written for the stream's first `samples` samples, were it to end there.
    virtual std::int64_t items_for(std::int64_t samples) const = 0;

    /// Starts a new stream, whose next sample is the `join` of a seam.
    virtual void join_at(std::int64_t index) = 0;

    /// All that the kernel remembers, but for its settings and its input.
    virtual std::vector<double> state() const = 0;
};

/// Its settings are "taps" or "autocorrelation", "snr_db", and "prior_llrs", which queues LLRs for
/// the bits from the next sample on.
std::unique_ptr<joinable_kernel> make_known_channel(const known_channel_config& config);

} // namespace gr::mlse
