// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/filter_table.h"

#include "kernels/fading/branch_ops.h"

#include <algorithm>
#include <limits>

namespace gr::mlse::fading
{

filter_table::filter_table(const configuration& config, unsigned order)
    : d_config(config), d_order(order), d_digits(config.word_digits(order)),
      d_mask(config.mask(d_digits)), d_length((order / filter_granule + 1) * filter_granule),
      d_correlations(config.rays.size()), d_filters((d_mask + 2) * config.sps * d_length),
      d_log_variances(d_mask + 2), d_stamps(d_mask + 2)
{
}

bool filter_table::set(const statistics& channel)
{
    if (d_channel && d_channel->doppler == channel.doppler && d_channel->snr_db == channel.snr_db)
        return false;
    d_channel = channel;
    d_noise = channel.noise() + d_config.leakage;
    ++d_stamp;
    const std::vector<ray>& rays = d_config.rays;
    const std::size_t strongest = std::ranges::max_element(rays, {}, &ray::power) - rays.begin();
    for (std::size_t l = 0; l < rays.size(); ++l) {
        const double k_factor = l == strongest ? d_config.given.k_factor : 0;
        for (unsigned lag = 0; lag <= d_order; ++lag)
            d_correlations[l][lag] =
                rays[l].power *
                path_correlation(d_config, channel.doppler, k_factor, double(lag) / d_config.sps);
    }
    return true;
}

/// What each ray carries, newest sample first, as far back as any prediction sees.
std::vector<complex_double> filter_table::waveform(std::uint64_t history, unsigned sent) const
{
    const std::size_t sps = d_config.sps, length = sps + d_order;
    const complex_double back = std::polar(1.0, -d_config.given.rotation);
    std::vector<complex_double> waves(length * d_config.rays.size());
    complex_double frame = 1;
    for (std::size_t age = 0; age < sent; ++age, history >>= d_config.bits) {
        const unsigned digit = history & d_config.mask(1);
        const complex_double symbol =
            frame * complex_double(d_config.digit_values[digit - digit % d_config.fold]);
        frame *= back * std::conj(complex_double(d_config.digit_steps[digit]));
        const std::size_t start = (age + 1) * sps - 1;
        complex_double* wave = waves.data();
        for (const ray& one : d_config.rays) {
            for (std::size_t t = start - std::min(start, length - 1);
                 t < one.pulse.size() && t <= start; ++t)
                wave[start - t] += symbol * complex_double(one.pulse[t]);
            wave += length;
        }
    }
    return waves;
}

void filter_table::fill(covariance& result, std::span<const complex_double> wave,
                        unsigned phase) const
{
    wave = wave.subspan(d_config.sps - 1 - phase);
    const std::size_t length = d_config.sps + d_order;
    for (unsigned i = 0; i <= d_order; ++i) {
        for (unsigned j = i; j <= d_order; ++j) {
            complex_double sum = i == j ? d_noise : 0;
            for (std::size_t l = 0; l < d_correlations.size(); ++l)
                sum += d_correlations[l][j - i] * wave[l * length + i] *
                       std::conj(wave[l * length + j]);
            result(i, j) = sum;
            result(j, i) = std::conj(sum);
        }
    }
}

filter_table::entry filter_table::design(std::size_t place, std::uint64_t history, unsigned sent)
{
    const std::vector<complex_double> wave = waveform(history, sent);
    double log_variance = 0;
    for (unsigned phase = 0; phase < d_config.sps; ++phase) {
        fill(d_scratch, wave, phase);
        const whitener filter(d_scratch, d_order);
        const std::size_t newest = (place * d_config.sps + phase + 1) * d_length - 1;
        const double scale = 1 / std::sqrt(filter.variance);
        for (unsigned j = 0; j <= d_order; ++j)
            d_filters[newest - j] = sample(std::conj(filter.taps[j]) * scale);
        log_variance += std::log(filter.variance);
    }
    d_log_variances[place] = float(log_variance);
    d_stamps[place] = d_stamp;
    return stored(place);
}

double filter_table::wrong_digit_energy() const
{
    constexpr std::uint64_t most_words =
        128; // Of a larger table, a spread of words stands for all.
    const std::uint64_t words = std::min(d_mask + 1, most_words);
    const unsigned alphabet = d_config.alphabet;
    double least = std::numeric_limits<double>::infinity();
    covariance assumed, actual;
    for (std::uint64_t n = 0; n < words; ++n) {
        std::uint64_t word = 0, rest = words > d_mask ? n : n * 0x9E3779B9;
        for (unsigned digit = 0; digit < d_digits; ++digit, rest /= alphabet)
            word |= rest % alphabet << digit * d_config.bits;
        const std::uint64_t newest = word & d_config.mask(1);
        const std::vector<complex_double> right = waveform(word, span());
        const std::vector<complex_double> wrong =
            waveform(word - newest + (newest + 1) % alphabet, span());
        double sum = 0;
        for (unsigned phase = 0; phase < d_config.sps; ++phase) {
            fill(assumed, wrong, phase);
            fill(actual, right, phase);
            const whitener filter(assumed, d_order);
            sum += filter.variance_on(actual) / filter.variance;
        }
        least = std::min(least, sum / d_config.sps);
    }
    return least;
}

} // namespace gr::mlse::fading
