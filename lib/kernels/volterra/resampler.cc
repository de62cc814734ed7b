// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/resampler.h"

#include "kernels/volterra/terms/sums.h"

#include <algorithm>
#include <limits>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

constexpr std::int64_t never = std::numeric_limits<std::int64_t>::max();
/// The filter's half length in symbols. A splitter must part the band from its image close to zero.
constexpr double short_reach = 6, splitter_reach = 16;
/// How far the splitter's edges keep from zero and from half the sample rate, in cycles per symbol.
constexpr double splitter_margin = 0.03;

double blackman(double place)
{
    const double angle = std::numbers::pi * std::clamp(place, -1.0, 1.0);
    return 0.42 + 0.5 * std::cos(angle) + 0.08 * std::cos(2 * angle);
}

/// The ideal response of the band from `low` to `high` cycles per sample.
complex_double band_pass(double low, double high, double time)
{
    const double angle = std::numbers::pi * (high - low) * time;
    const double sinc = std::abs(angle) < 1e-9 ? 1 : std::sin(angle) / angle;
    return (high - low) * sinc * std::polar(1.0, std::numbers::pi * (low + high) * time);
}

} // namespace

resampler::resampler(double sps, double carrier, double first)
    : d_sps(sps), d_carrier(carrier), d_first(first), d_phases(std::size_t(std::ceil(2048 / sps))),
      d_taps(2 * d_phases), d_first_complex(can_split(sps, carrier) ? never : -never)
{
    const double reach = can_split(sps, carrier) ? splitter_reach : short_reach;
    constexpr auto multiple = std::int64_t(row_multiple / 2);
    d_half = std::int64_t(std::ceil(reach * sps / multiple)) * multiple;
    d_base = -d_half - std::int64_t(sps) - 2;
    d_re.resize(-d_base);
    d_im.resize(-d_base);
}

bool resampler::can_split(double sps, double carrier)
{
    return std::abs(carrier) >= 0.5 && std::abs(carrier) + 0.5 <= sps / 2;
}

void resampler::push(std::span<const sample> in, std::vector<sample>& out)
{
    if (in.empty())
        return;
    const bool starting = d_base + std::ssize(d_re) == 0;
    for (const sample raw : in) {
        const sample x = std::norm(raw) < 1e30F ? raw : sample(d_re.back(), d_im.back());
        if (x.imag() != 0)
            d_first_complex = std::min(d_first_complex, d_base + std::ssize(d_re));
        d_re.push_back(x.real());
        d_im.push_back(x.imag());
    }
    if (starting) { // A step from zero to a large offset would ring through the first symbols.
        std::fill_n(d_re.begin(), -d_base, d_re[-d_base]);
        std::fill_n(d_im.begin(), -d_base, d_im[-d_base]);
    }
    produce(never, out);
}

void resampler::finish(std::int64_t total, std::vector<sample>& out)
{
    const std::size_t size = d_re.size() + d_half + 2 * std::size_t(d_sps) + 4;
    for (std::vector<float>* part : {&d_re, &d_im})
        part->resize(size, std::accumulate(part->end() - d_half, part->end(), 0.F) / float(d_half));
    produce(total, out);
}

void resampler::produce(std::int64_t limit, std::vector<sample>& out)
{
    const std::size_t length = 2 * d_half;
    std::int64_t oldest = d_base;
    for (; d_made < limit; ++d_made) {
        const double time = d_first + double(d_made) * d_sps / 2 + 0.5 / double(d_phases);
        const double whole = std::floor(time);
        oldest = std::int64_t(whole) - d_half + 1;
        const std::int64_t end = oldest + 2 * d_half;
        if (end > d_base + std::ssize(d_re))
            break;
        const auto phase = std::min(std::size_t((time - whole) * double(d_phases)), d_phases - 1);
        const std::vector<float>& row = taps(phase, end <= d_first_complex);
        const std::size_t at = oldest - d_base;
        out.push_back(
            inner_product({row.data(), row.data() + length}, {&d_re[at], &d_im[at]}, length));
    }
    if (d_made > 0 && oldest - d_base > 4096) {
        d_re.erase(d_re.begin(), d_re.begin() + (oldest - d_base));
        d_im.erase(d_im.begin(), d_im.begin() + (oldest - d_base));
        d_base = oldest;
    }
}

const std::vector<float>& resampler::taps(std::size_t phase, bool split)
{
    std::vector<float>& row = d_taps[2 * phase + (split ? 1 : 0)];
    if (!row.empty())
        return row;
    const double centre = std::abs(d_carrier), width = std::min(1.0, d_sps / 2);
    const double low = split ? std::max(centre - width, splitter_margin) : centre - width;
    const double high =
        split ? std::min(centre + width, d_sps / 2 - splitter_margin) : centre + width;
    const std::size_t length = 2 * d_half;
    std::vector<complex_double> response(length);
    std::vector<double> window(length);
    for (std::size_t i = 0; i < length; ++i) {
        const double time = double(i) + 1 - double(d_half) - double(phase) / double(d_phases);
        window[i] = blackman(time / double(d_half));
        response[i] =
            window[i] * band_pass(low / d_sps, high / d_sps, d_carrier < 0 ? -time : time);
    }
    // Every phase must treat an offset alike, or a large one would come out as a tone.
    const double wanted = low < 0 ? 1 : 0;
    const complex_double excess =
        (std::accumulate(response.begin(), response.end(), complex_double()) - wanted) /
        std::accumulate(window.begin(), window.end(), 0.0);
    row.resize(2 * length);
    for (std::size_t i = 0; i < length; ++i) {
        const complex_double tap = response[i] - excess * window[i];
        row[i] = float(tap.real());
        row[length + i] = float(tap.imag());
    }
    return row;
}

} // namespace gr::mlse::volterra
