// SPDX-License-Identifier: GPL-3.0-or-later
// A stream's input, and the working samples that are read from it on the transmitter's clock.
#pragma once

#include "dsp/impulse_guard.h"
#include "dsp/resampler.h"
#include "dsp/sample_buffer.h"
#include "kernels/volterra/signal.h"
#include "kernels/volterra/terms/term.h"

#include <gnuradio/mlse/kernel/output.h>

#include <deque>
#include <memory>

namespace gr::mlse::volterra
{

/// Working samples hold the band around the carrier, and are made on demand. As long as all input
/// has been real, only the carrier's side of the spectrum passes, which makes them analytic.
class sample_store
{
public:
    /// Working sample 0 is at input time `first`, which needs an `sps` other than 1 and 2.
    sample_store(double sps, double carrier, double first);

    static bool resamples(double sps) { return sps != 1 && sps != 2; }
    static int rate_for(double sps) { return sps == 1 ? 1 : 2; }

    std::int64_t received() const { return d_input.end(); }
    /// One for every `sps` input samples and one for the rest, less those that the clock has lost.
    std::int64_t symbols() const;
    /// The working sample that is nearest to an input sample.
    std::int64_t index_of(std::int64_t input) const;
    /// How far it reads ahead of a working sample, in symbols.
    double lookahead() const;
    /// Whether all input before this symbol was real.
    bool is_real_before(std::int64_t symbol) const
    {
        return double(d_real_until) >= std::min(double(symbol) * d_sps, double(received()));
    }

    void push(std::span<const sample> in);
    /// Ends the stream. From now on, `make` gives `padding` more samples than it is asked for.
    void finish(std::size_t padding) { d_padding = std::int64_t(padding); }

    /// Makes the working samples before `end`. Returns false if that needs more input.
    bool make(std::int64_t end);
    /// Valid until the store next changes.
    const sample* at(std::int64_t index) const { return d_samples.at(margin + index); }

    /// The largest input that the signal alone explains, once that is known. Far more is an
    /// impulse.
    void expect_peak(std::optional<float> peak) { d_peak = peak; }

    /// Samples that are made from now on follow this clock.
    void steer(clock_line clock) { d_clock = clock; }
    /// Drops the samples from this symbol on, so that they are made again.
    void rewind(std::int64_t symbol);
    /// The clock on which this symbol's samples were made.
    clock_line clock_of(std::int64_t symbol) const;
    placement place_of(std::int64_t symbol) const;

    /// No symbol before `oldest` will be read again, and none before `next` made again.
    void release(std::int64_t oldest, std::int64_t next);

private:
    static constexpr std::int64_t margin = 2 * max_lag + 64;

    /// A low-pass filter for a band that has been moved to zero.
    struct band_filter {
        band_filter(double low, double high, double transition);

        resampler low_pass;
        double centre; ///< Radians per input sample.
        sample dc_gain;
    };
    struct stretch {
        std::int64_t first;
        clock_line clock;
    };

    bool can_split() const;
    bool copies() const { return !resamples(d_sps) && d_clock == clock_line{}; }
    double time_of(std::int64_t index) const;
    void blank(std::int64_t end);
    const band_filter& filter(bool split);
    void interpolate(std::int64_t first, std::span<sample> out);

    double d_sps, d_carrier, d_first;
    int d_rate;
    sample_buffer d_input, d_samples;
    std::int64_t d_made = 0, d_real_until = 0;
    std::optional<std::int64_t> d_padding; ///< Set once the stream has ended.
    clock_line d_clock;
    std::deque<stretch> d_stretches{{0, {}}};
    std::array<std::shared_ptr<const band_filter>, 2> d_filters; ///< Without and with splitting.
    std::vector<sample> d_scratch;
    impulse_guard d_guard{d_sps};
    std::optional<float> d_peak;
    std::int64_t d_blanked = 0;
};

} // namespace gr::mlse::volterra
