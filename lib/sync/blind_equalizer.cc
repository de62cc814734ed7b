// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/blind_equalizer.h"

#include "dsp/cholesky.h"
#include "dsp/decimating_filter.h"
#include "dsp/prediction.h"
#include "dsp/sample_moves.h"
#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

constexpr int most_rounds = 16;
constexpr float least_gain = 1e-3F; ///< Of the kurtosis, for another round to be worth its cost.
/// Added to the diagonal, as a share of it, for the frequencies at which there is no signal.
constexpr double loading = 1e-3;

sample mean_square(std::span<const sample> values)
{
    sample sum;
    for (const sample v : values)
        sum += v * v;
    return sum / float(values.size());
}

} // namespace

void normalize(std::span<sample> values)
{
    offset_and_scale(values, values.data(), {},
                     1 / std::sqrt(energy(values) / float(values.size()) + 1e-20F), 1e3F);
}

float kurtosis(std::span<const sample> values)
{
    float sum = 0;
    for (const sample v : values)
        sum += std::norm(v) * std::norm(v);
    return sum / float(values.size()) - 2 - std::norm(mean_square(values));
}

void open_eye(std::span<const sample> samples, std::int64_t sps, std::int64_t taps,
              std::vector<sample>& estimates)
{
    const std::int64_t count = std::ssize(estimates), length = count + (taps - 1) / sps;
    std::vector<sample> planes(sps * length);
    for (std::int64_t p = 0; p < sps; ++p)
        pick(&samples[p], sps, std::span(planes).subspan(p * length, length));
    const auto column = [&](std::int64_t i) {
        return std::span<const sample>(planes).subspan(i % sps * length + i / sps, count);
    };
    std::vector<complex_double> gram(taps * taps), solution(taps);
    for (std::int64_t i = 0; i < taps; ++i)
        for (std::int64_t j = 0; j <= i; ++j) {
            // Along a diagonal, a symbol on, only the ends of the sum change.
            const auto product = [&](std::int64_t k) {
                return complex_double(samples[k * sps + j - sps] *
                                      std::conj(samples[k * sps + i - sps]));
            };
            gram[i * taps + j] =
                j < sps ? complex_double(inner(column(j), column(i).data()))
                        : gram[(i - sps) * taps + j - sps] - product(0) + product(count);
        }
    for (std::int64_t i = 0; i < taps; ++i)
        gram[i * taps + i] *= 1 + loading;
    if (!factor(gram, taps))
        return;

    std::vector<sample> target(count), next(count);
    decimating_filter filter;
    float least = kurtosis(estimates);
    for (int round = 0; round < most_rounds; ++round) {
        const sample square = mean_square(estimates);
        std::ranges::transform(estimates, target.begin(), [&](sample v) {
            return (2 - std::norm(v)) * v + square * std::conj(v);
        });
        for (std::int64_t i = 0; i < taps; ++i)
            solution[i] = inner(target, column(i).data());
        solve(gram, solution);
        filter.set({{solution.begin(), solution.end()}, 0}, unsigned(sps));
        filter.run(samples.data(), next);
        normalize(next);
        const float gained = least - kurtosis(next);
        if (gained > 0)
            estimates.swap(next);
        least -= gained;
        if (!(gained > least_gain))
            break;
    }
}

} // namespace gr::mlse
