// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/merge_distance.h"

#include <algorithm>
#include <bit>
#include <queue>
#include <tuple>
#include <utility>

namespace gr::mlse
{

merge_distance::merge_distance(std::span<const sample> points, std::span<const std::uint8_t> labels)
{
    // On a square grid these reach to four steps, which is twice what the worst events use.
    constexpr std::size_t most_differences = 49;
    std::vector<difference> all;
    for (std::size_t i = 0; i < points.size(); ++i)
        for (std::size_t j = 0; j < points.size(); ++j)
            all.push_back(
                {points[i] - points[j], std::countr_zero(std::uint8_t(labels[i] ^ labels[j]))});
    std::ranges::sort(all, {}, [](const difference& one) {
        return std::tuple(std::norm(one.value), one.value.real(), one.value.imag());
    });
    for (const difference& one : all) {
        const auto same = std::ranges::find_if(d_differences, [&](const difference& kept) {
            return std::norm(kept.value - one.value) < 1e-10F;
        });
        if (same != d_differences.end())
            same->shared_depth = std::max(same->shared_depth, one.shared_depth);
        else if (d_differences.size() < most_differences)
            d_differences.push_back(one);
        else
            break;
    }
}

// Dijkstra's search over sequences of differences.
float merge_distance::least(std::span<const sample> taps, const partition& depths) const
{
    constexpr int most_visits = 1000;
    struct event {
        std::size_t before; ///< Event 0 is the empty one.
        std::size_t newest;
    };
    std::vector<event> events{{0, 0}};
    using entry = std::pair<float, std::size_t>;
    std::priority_queue<entry, std::vector<entry>, std::greater<>> open;
    open.emplace(0, 0);
    // A lone error of the least size merges by the end of the taps.
    float bound = 0;
    for (const sample tap : taps)
        bound += std::norm(tap * d_differences.at(1).value);

    for (int visit = 0; !open.empty(); ++visit) {
        const auto [distance, here] = open.top();
        open.pop();
        sample interference;
        bool merged = here != 0;
        for (std::size_t lag = 0, at = here; at != 0 && lag + 1 < taps.size();
             ++lag, at = events[at].before) {
            const difference& past = d_differences[events[at].newest];
            interference += taps[lag + 1] * past.value;
            merged = merged && (lag >= depths.size() || past.shared_depth >= depths[lag]);
        }
        if (merged || visit == most_visits)
            return distance;
        for (std::size_t next = here == 0 ? 1 : 0; next < d_differences.size(); ++next) {
            const float then =
                distance + std::norm(interference + taps[0] * d_differences[next].value);
            if (then < bound) {
                open.emplace(then, events.size());
                events.push_back({here, next});
            }
        }
    }
    return bound;
}

} // namespace gr::mlse
