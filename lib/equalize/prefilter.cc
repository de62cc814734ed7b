// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalize/prefilter.h"

#include "dsp/cholesky.h"
#include "trellis/model.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse
{
namespace
{

template <class Values>
std::span<const complex_double> spectrum(fft<double>& transform, const Values& values)
{
    std::ranges::fill(transform.in(), complex_double{});
    for (std::size_t i = 0; i < values.size(); ++i)
        transform.in()[i < transform.size() ? i : i % transform.size()] +=
            complex_double(values[i]);
    return transform.forward();
}

void resize(std::unique_ptr<fft<double>>& transform, std::size_t size)
{
    if (!transform || transform->size() != size)
        transform = std::make_unique<fft<double>>(size);
}

} // namespace

void prefilter_designer::transform_pulse(const channel_description& channel)
{
    const std::size_t grid = d_folded.size();
    const auto pulse = spectrum(*d_sample_fft, channel.pulse);
    d_matched.assign(pulse.begin(), pulse.end());
    const auto whitener = channel.whitener.size() > 1 ? spectrum(*d_sample_fft, channel.whitener)
                                                      : std::span<const complex_double>();
    for (std::size_t f = 0; f < d_matched.size(); ++f) {
        const double weight = whitener.empty() ? 1 : std::norm(whitener[f]);
        d_folded[f & (grid - 1)] += weight * std::norm(d_matched[f]) / channel.sps;
        d_matched[f] = weight * std::conj(d_matched[f]);
    }
    d_centre = channel.pulse.size() / 2;
}

void prefilter_designer::transform_autocorrelation(std::span<const sample> s)
{
    const auto one_side = spectrum(*d_symbol_fft, s);
    for (std::size_t f = 0; f < d_folded.size(); ++f)
        d_folded[f] = std::max(0.0, 2 * one_side[f].real() - s[0].real());
    d_matched.assign(d_folded.size(), 1.0);
    d_centre = 0;
}

void prefilter_designer::analyse(const channel_description& channel, unsigned max_memory,
                                 std::size_t grid)
{
    resize(d_symbol_fft, grid);
    resize(d_sample_fft, grid * channel.sps);
    d_folded.assign(grid, 0);
    if (channel.pulse.empty())
        transform_autocorrelation(channel.autocorrelation);
    else
        transform_pulse(channel);
    if (channel.real_symbols)
        for (std::size_t f = 1; 2 * f < grid; ++f)
            d_folded[f] = d_folded[grid - f] = (d_folded[f] + d_folded[grid - f]) / 2;

    d_energy = std::max(std::reduce(d_folded.begin(), d_folded.end()) / double(grid), 1e-60);
    d_noise = std::clamp(channel.noise / d_energy, 1e-7, 1e4);
    d_bias = std::max(d_noise, channel.least_noise) / (channel.real_symbols ? 2 : 1);
    for (std::size_t f = 0; f < grid; ++f) {
        d_folded[f] /= d_energy;
        d_symbol_fft->in()[f] = d_bias / ((d_folded[f] + d_bias) * double(grid));
    }
    const auto correlation = d_symbol_fft->inverse();
    d_error_correlation.assign(2 * max_memory + 1, {});
    std::copy_n(correlation.begin(), std::min(d_error_correlation.size(), grid / 2),
                d_error_correlation.begin());
    if (channel.real_symbols)
        for (complex_double& lag : d_error_correlation)
            lag = lag.real();
    d_errors = predict(std::span(d_error_correlation).first(max_memory + 1)).errors;
    d_errors.resize(max_memory + 1, d_errors.back());
}

unsigned prefilter_designer::needed_memory(double loss) const
{
    unsigned memory = 0;
    while (d_errors[memory] > d_errors.back() * (1 + loss))
        ++memory;
    return memory;
}

void prefilter_designer::design(unsigned memory, observation form, double tolerance, prefilter& out)
{
    prediction target = predict(std::span(d_error_correlation).first(memory + 1));
    target.filter.resize(memory + 1);
    const double gain = std::sqrt(d_bias / target.errors.back());
    for (complex_double& tap : target.filter)
        tap *= gain;
    out.model.taps.assign(target.filter.begin(), target.filter.end());
    out.model.bias = float(d_bias);
    out.model.noise = float(d_noise);
    if (form == observation::matched)
        out.model = matched_model(out.model);

    const auto shape = spectrum(*d_symbol_fft, target.filter);
    d_wanted.resize(shape.size());
    std::ranges::transform(shape, d_wanted.begin(), [&](complex_double g) {
        return form == observation::matched ? std::norm(g) : g;
    });
    equalize_to(d_wanted, tolerance, out);
}

void prefilter_designer::design_symmetric(unsigned memory, double tolerance, prefilter& out)
{
    const std::size_t size = 2 * memory + 1;
    std::vector<complex_double> matrix(size * size), s(size);
    for (std::size_t row = 0; row < size; ++row)
        for (std::size_t column = 0; column <= row; ++column)
            matrix[row * size + column] = d_error_correlation.at(row - column);
    s[memory] = 1;
    if (factor(matrix, size))
        solve(matrix, s);
    std::vector<complex_double> side(s.begin() + memory, s.end());
    for (complex_double& lag : side)
        lag /= s[memory].real();
    out.model = {{side.begin(), side.end()}, 0, float(d_noise)};
    const auto shape = spectrum(*d_symbol_fft, side);
    d_wanted.resize(shape.size());
    std::ranges::transform(shape, d_wanted.begin(),
                           [](complex_double half) { return 2 * half.real() - 1; });
    equalize_to(d_wanted, tolerance, out);
}

/// The linear MMSE equalizer, followed by a filter with this response.
void prefilter_designer::equalize_to(std::span<const complex_double> wanted, double tolerance,
                                     prefilter& out)
{
    const std::size_t grid = d_folded.size(), size = d_matched.size();
    for (std::size_t f = 0; f < grid; ++f) {
        const complex_double factor =
            wanted[f] * (1 / ((d_folded[f] + d_bias) * d_energy * double(size)));
        for (std::size_t alias = f; alias < size; alias += grid)
            d_sample_fft->in()[alias] = d_matched[alias] * factor;
    }
    // A tap's error reaches the output through the power of a sample: signal and noise.
    const double sample_power = d_energy * (double(grid) / double(size) + d_noise);
    cut(d_sample_fft->forward(), tolerance * d_bias / sample_power, out);
}

void prefilter_designer::cut(std::span<const complex_double> response, double allowance,
                             prefilter& out) const
{
    // The response is circular. The whitened filter looks mostly ahead, so most room goes there.
    const auto size = std::ptrdiff_t(response.size());
    const auto tap = [&](std::ptrdiff_t i) {
        return response[i < 0 ? i + size : i >= size ? i - size : i];
    };
    const std::ptrdiff_t earliest =
        std::min(std::ptrdiff_t(d_centre) - 3 * size / 8, std::ptrdiff_t(0));
    std::ptrdiff_t first = earliest, last = earliest + size - 1;
    for (double lost = 0; first < 0 && (lost += std::norm(tap(first))) < allowance / 2;)
        ++first;
    for (double lost = 0; last > 0 && (lost += std::norm(tap(last))) < allowance / 2;)
        --last;
    // One strong echo makes a comb, which can be silent for nearly a pulse's length and then go on.
    const std::ptrdiff_t quiet = std::max(size / 16, std::ptrdiff_t(3 * d_centre / 2));
    out.wraps = (first < 0 && first - earliest < quiet) || earliest + size - last < quiet;
    out.filter.back = std::size_t(-first);
    out.filter.taps.resize(std::size_t(last - first + 1));
    for (std::ptrdiff_t i = first; i <= last; ++i)
        out.filter.taps[i - first] = sample(tap(i));
}

} // namespace gr::mlse
