// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/tap_shrinker.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <array>
#include <numeric>

namespace gr::mlse
{
namespace
{
constexpr std::size_t derivatives = 2, most_paths = 3;

// Powers, in variances of a tap. Noise passes n of them with a probability of exp(-n).

/// Of a path at any delay, and of one of its atoms.
constexpr float least_path = 9, least_atom = 1;
/// Of a tap that no path explains: alone at one sample per symbol, or with half of its neighbours.
constexpr float least_tap = 4, least_neighbourhood = 7;
/// The paths must leave no more than the noise, to within so many of its deviations.
constexpr double sigmas = 4;
/// A path's tail that is weaker is not worth its time.
constexpr float least_tail = 1;

/// The non-negative garrote, squared: 0 up to the floor, and soon after that 1.
float kept_share(float power, float floor)
{
    return power > floor ? 1 - floor * floor / (power * power) : 0;
}

} // namespace

tap_shrinker::tap_shrinker(const signal_model& signal)
{
    if (signal.sps == 1)
        return;
    std::vector<std::vector<sample>> atoms{{signal.shapes[0].begin(), signal.shapes[0].end()}};
    while (atoms.size() <= derivatives) {
        std::vector<sample> next;
        differentiate(atoms.back(), next);
        for (const std::vector<sample>& earlier : atoms) {
            const sample overlap = -inner(next, earlier.data());
            fir_add({&overlap, 1}, earlier.data(), next);
        }
        offset_and_scale(next, next.data(), {}, 1 / std::sqrt(energy(next) + 1e-20F), 1);
        atoms.push_back(std::move(next));
    }
    for (const std::vector<sample>& atom : atoms)
        std::ranges::transform(atom, std::back_inserter(d_atoms.emplace_back()),
                               [](sample value) { return value.real(); });
}

/// Moves a path about this tap from `taps` to `d_paths`.
void tap_shrinker::take_path(std::span<sample> taps, std::int64_t at, float variance)
{
    const std::int64_t half = std::ssize(d_atoms[0]) / 2,
                       first = std::max<std::int64_t>(at - half, 0),
                       end = std::min(at + half + 1, std::ssize(taps));
    for (const std::vector<float>& atom : d_atoms) {
        const float* const shape = &atom[first - (at - half)];
        sample weight = std::transform_reduce(&taps[first], taps.data() + end, shape, sample{});
        weight *= kept_share(std::norm(weight), least_atom * variance);
        for (std::int64_t i = first; i < end && weight != sample{}; ++i) {
            taps[i] -= weight * shape[i - first];
            d_paths[i] += weight * shape[i - first];
        }
    }
}

void tap_shrinker::take_paths(std::span<sample> taps, float variance)
{
    std::array<std::int64_t, most_paths> places{};
    std::size_t found = 0;
    for (; found < most_paths; ++found) {
        smooth(d_atoms[0], taps, d_matched);
        const auto best =
            std::ranges::max_element(d_matched, {}, [](sample match) { return std::norm(match); });
        if (std::norm(*best) < least_path * variance)
            break;
        places[found] = best - d_matched.begin();
        take_path(taps, places[found], variance);
    }
    // The earlier paths have taken a little of the later ones.
    for (std::size_t i = 0; i + 1 < found; ++i)
        take_path(taps, places[i], variance);
}

void tap_shrinker::run(channel_estimate& state, double variance)
{
    std::vector<sample>& taps = state.taps;
    const std::int64_t size = std::ssize(taps), sps = state.sps;
    d_paths.assign(size, {});
    if (!d_atoms.empty()) {
        d_left = taps;
        take_paths(d_left, float(variance));
        d_is_sparse = energy(d_left) < variance * (double(size) + sigmas * std::sqrt(size));
        if (d_is_sparse)
            taps.swap(d_left);
        else
            d_paths.assign(size, {});
    }
    const float floor = float(variance) * (sps == 1 ? least_tap : least_neighbourhood);
    std::int64_t first = size, last = 0;
    float before = 0;
    for (std::int64_t i = 0; i < size; ++i) {
        const float own = std::norm(taps[i]), after = i + 1 < size ? std::norm(taps[i + 1]) : 0;
        const float power = sps == 1 ? own : own + (before + after) / 2;
        before = own;
        taps[i] = d_paths[i] + taps[i] * kept_share(power, floor);
        if (power > floor || std::norm(d_paths[i]) > least_tail * variance) {
            first = std::min(first, i);
            last = i;
        }
    }
    if (first <= last)
        state.reframe(first / sps, last / sps - first / sps + 1);
}

} // namespace gr::mlse
