// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/beam_former.h"

#include "dsp/cholesky.h"
#include "dsp/prediction.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
/// Symbols in a segment of the spectrum's estimate, and in the notch filter.
constexpr std::int64_t segment_length = 64, notch_length = 12;
/// A bin with this many times the median about it is interference. An echo's ripple reaches 2.
constexpr float stands_out = 5;
/// Bins on each side that give that median. They span a third of the symbol rate.
constexpr std::int64_t surroundings = 10;
/// Less interference than this share of the rest does not hide a training.
constexpr float least_interference = 0.25F;
/// A canceller has at most so many taps in all, and reaches at most so many symbols each way.
constexpr std::int64_t most_taps = 48, longest_reach = 4;
/// Of the mean power. It keeps a canceller's equations solvable.
constexpr double loading = 1e-5;

void scale_to_unit_norm(combiner& out)
{
    double sum = 0;
    for (const filter_taps& filter : out.filters)
        for (const sample tap : filter.taps)
            sum += std::norm(complex_double(tap));
    for (filter_taps& filter : out.filters)
        for (sample& tap : filter.taps)
            tap *= sum > 0 ? float(1 / std::sqrt(sum)) : 1;
}
} // namespace

beam_former::beam_former(const signal_model& signal)
    : d_signal(signal), d_fft(segment_length * signal.sps), d_planes(signal.antennas),
      d_gains(signal.antennas)
{
    for (std::size_t n = 0; n < d_fft.size(); ++n)
        d_window.push_back(float(
            std::pow(std::sin(std::numbers::pi * (double(n) + 0.5) / double(d_fft.size())), 2)));
}

/// Returns a combiner that has no filters yet.
combiner beam_former::read(sampler& source, symbol_range positions, double frequency)
{
    combiner out;
    out.carrier.slope = frequency;
    d_count = std::min(positions.end, source.stop()) - positions.first;
    float most = 0;
    for (std::size_t antenna = 0; antenna < d_planes.size(); ++antenna) {
        std::vector<sample>& plane = d_planes[antenna];
        out.dc.push_back(
            dc_offset(source.raw(positions.first - 128 * d_signal.sps, positions.end, antenna)));
        plane.assign(positions.size() + 2 * longest_reach * d_signal.sps, {});
        source.read_antenna(tuned_to(frequency, out.dc.back()), antenna, positions.first,
                            std::span(plane).first(positions.size()));
        const float power = energy(plane) / float(positions.size());
        d_gains[antenna] = power > 1e-36F ? 1 / std::sqrt(power) : 0;
        offset_and_scale(plane, plane.data(), {}, d_gains[antenna], 1e9F);
        if (power > most) {
            most = power;
            out.strongest = antenna;
        }
    }
    return out;
}

std::vector<beam> beam_former::find(sampler& source, symbol_range positions, double frequency)
{
    combiner plain = read(source, positions, frequency);
    std::vector<beam> found;
    if (d_signal.antennas == 1) {
        if (add_notches(plain))
            found.push_back(std::make_shared<const combiner>(std::move(plain)));
        return found;
    }
    const std::vector<std::vector<sample>> directions = principal_directions();
    for (std::size_t count = 1; count <= directions.size(); ++count) {
        combiner each = plain;
        add_canceller(std::span(directions).first(count), each);
        scale_to_unit_norm(each);
        found.push_back(std::make_shared<const combiner>(std::move(each)));
    }
    return found;
}

/// The prediction-error filter of a spectrum that is flat but for what stands out in this one.
bool beam_former::add_notches(combiner& plain)
{
    const auto size = std::int64_t(d_fft.size());
    std::vector<float> power(size);
    for (std::int64_t first = 0; first + size <= d_count; first += size / 2) {
        for (std::int64_t n = 0; n < size; ++n)
            d_fft.in()[n] = d_planes[0][first + n] * d_window[n];
        add_powers(d_fft.forward(), power.data());
    }
    std::array<float, 2 * surroundings + 1> near{};
    float excess = 0, rest = 0;
    for (std::int64_t bin = 0; bin < size; ++bin) {
        for (std::int64_t i = 0; i < std::ssize(near); ++i)
            near[i] = power[wrapped(bin + i - surroundings, size)];
        std::ranges::nth_element(near, near.begin() + surroundings);
        const float usual = near[surroundings] + float(loading) * power[bin];
        const bool is_interference = power[bin] > stands_out * usual;
        d_fft.in()[bin] = is_interference ? power[bin] / usual : 1;
        (is_interference ? excess : rest) += power[bin];
    }
    if (!(excess > least_interference * rest))
        return false;
    const std::span<const sample> lags = d_fft.inverse().first(notch_length * d_signal.sps + 1);
    const std::vector<complex_double> filter =
        predict(std::vector<complex_double>(lags.begin(), lags.end())).filter;
    plain.filters = {{{filter.rbegin(), filter.rend()}, filter.size() - 1}};
    return true;
}

/// The eigenvectors of the antennas' covariance, the strongest first. The planes become the
/// components along them.
std::vector<std::vector<sample>> beam_former::principal_directions()
{
    const std::size_t size = d_planes.size();
    std::vector<complex_double> matrix(size * size);
    for (std::size_t row = 0; row < size; ++row)
        for (std::size_t column = 0; column <= row; ++column)
            matrix[row * size + column] = inner(d_planes[row], d_planes[column].data());
    eigenvectors(matrix, size);
    std::vector<std::vector<sample>> directions(size),
        components(size, std::vector<sample>(d_planes[0].size()));
    for (std::size_t k = 0; k < size; ++k)
        for (std::size_t antenna = 0; antenna < size; ++antenna) {
            const auto weight = sample(std::conj(matrix[antenna * size + size - 1 - k]));
            fir_add({&weight, 1}, d_planes[antenna].data(), components[k]);
            directions[k].push_back(weight * d_gains[antenna]);
        }
    d_planes = std::move(components);
    return directions;
}

/// The last of these components, less its best prediction from the others at nearby times.
void beam_former::add_canceller(std::span<const std::vector<sample>> directions, combiner& out)
{
    const std::int64_t others = std::ssize(directions) - 1,
                       reach = others == 0 ? 0
                                           : std::min(longest_reach * d_signal.sps,
                                                      (most_taps / others - 1) / 2),
                       length = 2 * reach + 1, size = others * length;
    // The sum of u[n + lag] conj(v[n]).
    const auto correlation = [&](std::int64_t u, std::int64_t v, std::int64_t lag) {
        const std::span<const sample> one(d_planes[u]), other(d_planes[v]);
        return complex_double(lag >= 0 ? inner(one.subspan(lag), other.data())
                                       : std::conj(inner(other.subspan(-lag), one.data())));
    };
    std::vector<complex_double> matrix(size * size), weights(size), lags(2 * length - 1);
    for (std::int64_t u = 0; u < others; ++u) {
        for (std::int64_t v = 0; v <= u; ++v) {
            for (std::int64_t lag = 1 - length; lag < length; ++lag)
                lags[lag + length - 1] = correlation(v, u, lag);
            for (std::int64_t i = 0; i < length; ++i)
                for (std::int64_t j = 0; j < length; ++j)
                    matrix[(u * length + i) * size + v * length + j] = lags[j - i + length - 1];
        }
        for (std::int64_t i = 0; i < length; ++i) {
            weights[u * length + i] = correlation(others, u, reach - i);
            matrix[(u * length + i) * (size + 1)] += loading * double(d_planes[u].size());
        }
    }
    if (factor(matrix, size))
        solve(matrix, weights);
    out.filters.assign(directions[0].size(), {std::vector<sample>(length), std::size_t(reach)});
    for (std::size_t antenna = 0; antenna < out.filters.size(); ++antenna) {
        std::vector<sample>& taps = out.filters[antenna].taps;
        taps[reach] = directions.back()[antenna];
        for (std::int64_t i = 0; i < size; ++i)
            taps[i % length] -= sample(weights[i]) * directions[i / length][antenna];
    }
}

} // namespace gr::mlse
