// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/phase_fold.h"

#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse
{
namespace
{
constexpr double tau = 2 * std::numbers::pi;
constexpr unsigned highest_order = 16;
} // namespace

phase_fold::phase_fold(const unit_constellation& constellation)
{
    const float spread = std::sqrt(1 - std::norm(constellation.mean));
    std::vector<sample> points;
    points.reserve(constellation.points.size());
    for (const sample point : constellation.points)
        points.push_back((point - constellation.mean) / spread);
    // The least power with a mean. For symmetric points it is the order of their symmetry.
    const auto moment = [&](unsigned order) {
        sample sum;
        for (const sample point : points)
            sum += std::polar(std::norm(point), float(order) * std::arg(point));
        return std::abs(sum) / float(points.size());
    };
    while (d_order < highest_order && moment(d_order) < 0.02F)
        ++d_order;

    // The weights suit the noise at which about one decision in ten is wrong.
    const float noise = constellation.gap_squared / (5 * spread * spread);
    constexpr int angles = 64;
    std::array<sample, angles> circle;
    for (int i = 0; i < angles; ++i)
        circle[i] = sample(std::polar(1.0, tau * i / angles));
    for (std::size_t r = 0; r < radii; ++r) {
        const float radius = (float(r) + 0.5F) * widest / radii;
        double total = 1e-30;
        std::complex<double> harmonic;
        for (const sample point : points) {
            // Far from every point, interference is likelier than noise, so the weight stops
            // growing.
            const float near = std::min(radius, 1.1F * constellation.peak / spread);
            if (std::pow(std::abs(point) - near, 2) > 20 * noise)
                continue;
            for (unsigned i = 0; i < angles; ++i) {
                const double likelihood = std::exp(-std::norm(near * circle[i] - point) / noise);
                total += likelihood;
                harmonic +=
                    likelihood * std::complex<double>(std::conj(circle[i * d_order % angles]));
            }
        }
        d_weights[r] = sample(harmonic / total);
    }
}

void phase_fold::apply(std::span<const sample> values, std::vector<sample>& out) const
{
    out.resize(values.size());
    for (std::size_t k = 0; k < values.size(); ++k) {
        const float radius = std::sqrt(std::norm(values[k]) + 1e-20F);
        sample power = values[k] * (1 / radius),
               folded = d_weights[std::size_t(std::min(radius * (radii / widest), radii - 1.F))];
        for (unsigned left = d_order; left > 0; left >>= 1U, power *= power)
            folded = (left & 1U) != 0 ? folded * power : folded;
        out[k] = folded;
    }
}

spectral_line line_search::run(std::span<const sample> values, double centre, double widest_slope,
                               double widest_curvature, int most_drifts)
{
    const auto size = std::int64_t(d_fft.size()), length = std::ssize(values);
    const double middle = double(length - 1) / 2, chance = energy(values) + 1e-20,
                 bin_width = tau / double(size);
    const std::int64_t bins = std::min(std::int64_t(std::ceil(widest_slope / bin_width)), size / 2),
                       central = std::llround(centre / bin_width);
    spectral_line best;
    const auto try_drift = [&](std::span<const sample> turned, double curvature) {
        std::ranges::copy(turned, d_fft.in().begin());
        const std::span<const sample> lines = d_fft.forward();
        d_power.assign(size, 0);
        add_powers(lines, d_power.data());
        const auto at = [&](std::int64_t bin) { return d_power[wrapped(bin, size)]; };
        std::int64_t peak = central;
        float most = at(peak);
        for (std::int64_t bin = central - bins; bin <= central + bins; ++bin)
            if (at(bin) > most)
                most = at(peak = bin);
        constexpr double drift_penalty = 3; // Nats: most carriers do not drift.
        const double score = most / chance - (curvature == 0 ? 0 : drift_penalty);
        if (score <= best.score)
            return;
        const double bend = 2 * most - at(peak - 1) - at(peak + 1);
        const double between =
            bins > 0 && bend > 0 ? std::clamp((at(peak + 1) - at(peak - 1)) / (2 * bend), -0.5, 0.5)
                                 : 0;
        best = {score,
                {std::arg(lines[wrapped(peak, size)]) + double(peak) * bin_width * middle,
                 (double(peak) + between) * bin_width, curvature}};
    };
    try_drift(values, 0);

    // Half a step of curvature is 1.5 radians at the ends, which loses under 1 dB.
    const double step = 24 / (double(length) * double(length));
    const int steps = std::min(int(std::lround(widest_curvature / step)), most_drifts);
    if (steps == 0 || best.score > double(length) / 2)
        return best;
    if (d_chirp.size() != values.size()) {
        d_chirp.resize(length);
        for (std::int64_t k = 0; k < length; ++k)
            d_chirp[k] = sample(std::polar(1.0, step * std::pow(double(k) - middle, 2) / 2));
    }
    for (const int sign : {1, -1}) {
        d_turned.assign(values.begin(), values.end());
        for (int i = 1; i <= steps; ++i) {
            (sign > 0 ? multiply_conjugate : multiply)(d_turned, d_chirp.data(), d_turned.data());
            try_drift(d_turned, sign * i * step);
        }
    }
    return best;
}

} // namespace gr::mlse
