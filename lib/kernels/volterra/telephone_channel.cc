// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/telephone_channel.h"

#include "core/check.h"
#include "dsp/fft.h"
#include "kernels/volterra/signal.h"

#include <algorithm>
#include <bit>
#include <random>
#include <utility>

namespace gr::mlse
{
namespace
{

/// A causal filter by overlap-save, for blocks of one length.
class block_filter
{
public:
    explicit block_filter(const std::vector<sample>& taps, std::size_t block)
        : d_transform(std::bit_ceil(block + taps.size())), d_window(d_transform.size())
    {
        std::ranges::copy(taps, d_transform.in().begin());
        for (const sample bin : d_transform.forward())
            d_response.push_back(bin / float(d_transform.size()));
    }

    void apply(std::vector<sample>& block)
    {
        std::shift_left(d_window.begin(), d_window.end(), std::ssize(block));
        std::ranges::copy(block, d_window.end() - std::ssize(block));
        std::ranges::copy(d_window, d_transform.in().begin());
        std::ranges::transform(d_transform.forward(), d_response, d_transform.in().begin(),
                               std::multiplies());
        std::ranges::copy(d_transform.inverse().last(block.size()), block.begin());
    }

private:
    fft<float> d_transform;
    std::vector<sample> d_response, d_window;
};

/// Samples of the stream in a block. A flowgraph that compares the output with its source stalls if
/// the line holds back more than the source's buffer, which has 16,383 floats by default.
std::size_t block_length(const telephone_config& config)
{
    constexpr std::size_t longest_wait = 14336;
    const std::size_t taps = config.before.size(), lag = taps / config.oversampling;
    const std::size_t fastest = (std::bit_ceil(3 * taps) - taps) / config.oversampling;
    constexpr std::size_t shortest_block = 1024; // A shorter one would be too slow to be of use.
    return lag + shortest_block < longest_wait ? std::min(fastest, longest_wait - lag) : fastest;
}

/// One stream. Its output is late by the two filters' half lengths, which it skips.
class line
{
public:
    explicit line(const telephone_config& config)
        : d_config(config), d_lag(std::ssize(config.before) - 1), d_block(block_length(config)),
          d_signal(d_block * config.oversampling), d_noise(d_signal.size()),
          d_before({config.before.begin(), config.before.end()}, d_signal.size()),
          d_after(config.after, d_signal.size()), d_shape(config.noise_shape, d_signal.size()),
          d_random(config.seed),
          d_noisy(
              std::ranges::any_of(config.noise_shape, [](sample tap) { return tap != sample(); }))
    {
    }

    void push(std::span<const sample> in, output& out)
    {
        for (const sample x : in) {
            const float real = std::abs(x.real()) < 1e30F ? x.real() : 0.F;
            d_peak = std::max(d_peak, std::abs(real));
            constexpr float quiet_share = 0.01F; // 40 dB down.
            d_quiet = std::abs(real) <= quiet_share * d_peak ? d_quiet + 1 : 0;
            ++d_received;
            take(real, out);
        }
    }

    void finish(output& out)
    {
        while (d_written < d_received)
            take(0, out);
    }

    /// Whether the input has been 40 dB under its peak for a hundredth of the filters' length.
    bool has_fallen_silent() const
    {
        return d_written < d_received &&
               100 * d_quiet * d_config.oversampling >= d_config.before.size();
    }

    /// Goes on from where another line has finished.
    void follow(const line& earlier)
    {
        d_random = earlier.d_random;
        d_received = d_written = earlier.d_written;
    }

private:
    void take(float x, output& out)
    {
        d_signal[d_filled * d_config.oversampling] = x;
        if (++d_filled < d_block)
            return;
        distort();
        write(out);
        std::ranges::fill(d_signal, sample());
        d_filled = 0;
    }

    void distort()
    {
        d_before.apply(d_signal);
        for (sample& each : d_signal) {
            constexpr float largest = 1e3F; // Its cube is far from overflow.
            const float x = std::abs(each.real()) < largest ? each.real() : 0.F;
            each = x * (1 + x * (d_config.quadratic + x * d_config.cubic));
        }
        d_after.apply(d_signal);
        if (!d_noisy)
            return;
        for (sample& each : d_noise)
            each = d_normal(d_random);
        d_shape.apply(d_noise);
    }

    void write(output& out)
    {
        const placement place{double(d_written), 1};
        std::vector<sample> analytic;
        for (; d_lag < std::ssize(d_signal) && d_written < d_received;
             d_lag += d_config.oversampling) {
            const double angle = volterra::two_pi * double(d_written++);
            const double phase = d_config.jitter * std::sin(angle * d_config.jitter_frequency) +
                                 angle * d_config.offset;
            analytic.push_back((d_signal[d_lag] + d_noise[d_lag]) * volterra::phasor(phase));
        }
        d_lag -= std::ssize(d_signal);
        if (d_config.analytic)
            return out.write<sample>(analytic, place);
        std::vector<float> real(analytic.size());
        std::ranges::transform(analytic, real.begin(), [](sample z) { return z.real(); });
        out.write<float>(real, place);
    }

    const telephone_config& d_config;
    std::ptrdiff_t d_lag; ///< Where in the next block the next output is.
    std::size_t d_block;  ///< Samples of the stream.
    std::vector<sample> d_signal, d_noise;
    block_filter d_before, d_after, d_shape;
    std::mt19937_64 d_random;
    bool d_noisy;
    std::normal_distribution<float> d_normal;
    std::size_t d_filled = 0;
    float d_peak = 0;
    std::size_t d_quiet = 0; ///< The last samples that were far under that.
    std::int64_t d_received = 0, d_written = 0;
};

class telephone_channel final : public kernel
{
public:
    explicit telephone_channel(telephone_config config)
        : d_config(std::move(config)), d_line(std::make_unique<line>(d_config))
    {
    }

    stream_layout layout() const override
    {
        return {.item = d_config.analytic ? item_type::complex : item_type::real,
                .batch = delay(),
                .ports = {}};
    }

    void push(std::span<const sample> in, output& out) override { d_line->push(in, out); }

    // The line's response reaches ahead, so a cut in the middle of a signal would distort it.
    void end_packet(output& out) override
    {
        if (!d_line->has_fallen_silent())
            return;
        d_line->finish(out);
        const std::unique_ptr<line> earlier =
            std::exchange(d_line, std::make_unique<line>(d_config));
        d_line->follow(*earlier);
    }

    void finish(output& out) override
    {
        d_line->finish(out);
        d_line = std::make_unique<line>(d_config);
    }

    std::unique_ptr<kernel> fresh() const override { return make_telephone_channel(d_config); }

    fields status() const override { return {{"delay", std::int64_t(delay())}}; }

private:
    std::size_t delay() const
    {
        return block_length(d_config) + d_config.before.size() / d_config.oversampling + 1;
    }

    telephone_config d_config;
    std::unique_ptr<line> d_line;
};

} // namespace

std::unique_ptr<kernel> make_telephone_channel(const telephone_config& config)
{
    const std::size_t length = config.before.size();
    check_range(config.oversampling, 1, 16, "oversampling");
    require(length % 2 == 1 && length > 16 && config.after.size() == length &&
                config.noise_shape.size() == length,
            "the line's three filters must have one odd length above 16");
    return std::make_unique<telephone_channel>(config);
}

} // namespace gr::mlse
