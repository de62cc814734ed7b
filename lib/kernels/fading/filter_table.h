// SPDX-License-Identifier: GPL-3.0-or-later
// The whitening filters of every word of digits: equations 19 to 21 of the paper.
#pragma once

#include "kernels/fading/statistics.h"

namespace gr::mlse::fading
{

/// A filter is designed when a path first needs it, so a change of model costs little at once.
class filter_table
{
public:
    /// The filters for the samples of one symbol, `length()` apart. Each is conjugated and oldest
    /// first, and its output has unit variance on the true path.
    struct entry {
        const sample* filters;
        float log_variance; ///< Summed over those samples.
    };

    filter_table(const configuration& config, unsigned order);

    /// The offset is not modelled: the samples must come without it. Returns whether the
    /// filters change.
    bool set(const statistics& channel);

    unsigned order() const { return d_order; }
    unsigned digits() const { return d_digits; }
    /// The symbols that reach the samples of one prediction.
    unsigned span() const { return d_digits + (d_config.psk() ? 1 : 0); }
    std::size_t length() const { return d_length; }

    entry operator[](std::uint64_t history)
    {
        const std::size_t word = history & d_mask;
        return d_stamps[word] == d_stamp ? stored(word) : design(word, word, span());
    }

    /// The same at the start of a stream, when only so many symbols have been sent. It lasts until
    /// the next such call.
    entry at_start(std::uint64_t history, unsigned sent)
    {
        return design(d_mask + 1, history, sent);
    }

    /// The least mean squared output of a filter whose newest digit alone is wrong: the paper's
    /// eta. The right filter's is 1.
    double wrong_digit_energy() const;

private:
    entry stored(std::size_t place) const
    {
        return {&d_filters[place * d_config.sps * d_length], d_log_variances[place]};
    }
    entry design(std::size_t place, std::uint64_t history, unsigned sent);
    std::vector<complex_double> waveform(std::uint64_t history, unsigned sent) const;
    void fill(covariance& result, std::span<const complex_double> wave, unsigned phase) const;

    const configuration& d_config;
    unsigned d_order, d_digits;
    std::uint64_t d_mask;
    std::size_t d_length;
    std::optional<statistics> d_channel;
    std::vector<std::array<complex_double, max_order + 1>>
        d_correlations; ///< Of each path, by lag.
    double d_noise = 0;

    std::vector<sample> d_filters;
    std::vector<float> d_log_variances;
    std::vector<std::uint64_t> d_stamps; ///< An entry is current if it has d_stamp.
    std::uint64_t d_stamp = 1;
    covariance d_scratch;
};

} // namespace gr::mlse::fading
