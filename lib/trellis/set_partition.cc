// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/set_partition.h"

#include "core/check.h"

#include <algorithm>
#include <array>
#include <limits>
#include <numeric>

namespace gr::mlse
{
namespace
{

using halves = std::array<std::vector<unsigned>, 2>;

constexpr float far = std::numeric_limits<float>::max();

float distance_to(std::span<const sample> points, unsigned from, std::span<const unsigned> others)
{
    float least = far;
    for (const unsigned other : others)
        least = std::min(least, std::norm(points[from] - points[other]));
    return least;
}

/// Colouring a minimum spanning tree in two gives the greatest least distance within a colour.
halves colour_spanning_tree(std::span<const sample> points, const std::vector<unsigned>& members)
{
    struct outsider {
        unsigned point;
        float distance = far;
        unsigned colour = 0;
    };
    std::vector<outsider> outside;
    outside.reserve(members.size());
    for (const unsigned point : members)
        outside.push_back({point});
    halves result;
    while (!outside.empty()) {
        const auto nearest = std::ranges::min_element(outside, {}, &outsider::distance);
        const outsider joined = *nearest;
        outside.erase(nearest);
        result[joined.colour].push_back(joined.point);
        for (outsider& other : outside) {
            const float distance = std::norm(points[other.point] - points[joined.point]);
            if (distance < other.distance)
                other = {other.point, distance, 1 - joined.colour};
        }
    }
    return result;
}

/// Leaves the first half as large as the second, or one larger.
void balance(std::span<const sample> points, halves& split)
{
    if (split[0].size() < split[1].size())
        std::swap(split[0], split[1]);
    while (split[0].size() > split[1].size() + 1) {
        const auto farthest = std::ranges::max_element(
            split[0], {}, [&](unsigned point) { return distance_to(points, point, split[1]); });
        split[1].push_back(*farthest);
        split[0].erase(farthest);
    }
}

} // namespace

set_partition::set_partition(std::span<const sample> points)
    : d_points(points.begin(), points.end()), d_labels(points.size()),
      d_distances(bits_for(points.size()), far)
{
    std::vector<unsigned> all(points.size());
    std::iota(all.begin(), all.end(), 0);
    split(points, all, 0);
}

void set_partition::split(std::span<const sample> points, const std::vector<unsigned>& members,
                          unsigned depth)
{
    if (members.size() < 2)
        return;
    for (std::size_t i = 1; i < members.size(); ++i)
        d_distances[depth] = std::min(d_distances[depth],
                                      distance_to(points, members[i], std::span(members).first(i)));
    halves parts = colour_spanning_tree(points, members);
    balance(points, parts);
    for (const unsigned point : parts[1])
        d_labels[point] |= 1U << depth;
    for (const std::vector<unsigned>& part : parts)
        split(points, part, depth + 1);
}

void set_partition::check(const partition& depths) const
{
    require(depths.size() <= max_channel_memory, "partition must have at most 64 depths");
    for (const int depth : depths)
        require(depth >= 0 && depth <= int(full_depth()),
                "partition must hold depths from 0 to " + std::to_string(full_depth()) +
                    " for this constellation (depth j keeps 2^j subsets), not " +
                    std::to_string(depth));
    require(std::ranges::is_sorted(depths, std::greater{}),
            "partition must not increase from one symbol to the next: the newest comes first");
}

/// Two points that part at depth d are told apart once the state forgets that bit. By then the
/// search has seen their distance through as many taps as there are lags that hold the bit.
partition set_partition::grow(std::span<const sample> taps, const budget& fits,
                              partition depths) const
{
    std::vector<std::size_t> lags(full_depth());
    std::vector<float> energy(full_depth(), std::norm(taps[0]));
    std::vector<bool> closed(full_depth());
    depths.resize(taps.size() - 1);
    for (std::size_t lag = 0; lag < depths.size(); ++lag)
        for (int depth = 0; depth < depths[lag]; ++depth)
            energy[depth] += std::norm(taps[++lags[depth]]);
    for (;;) {
        std::optional<unsigned> weakest;
        const auto distance = [&](unsigned depth) { return d_distances[depth] * energy[depth]; };
        for (unsigned depth = 0; depth < full_depth(); ++depth) {
            const bool open =
                !closed[depth] && lags[depth] < (depth ? lags[depth - 1] : depths.size());
            if (open && (!weakest || distance(depth) < distance(*weakest)))
                weakest = depth;
        }
        if (!weakest)
            return trimmed(depths, max_channel_memory);
        std::size_t& lag = lags[*weakest];
        ++depths[lag];
        if (fits(trimmed(depths, max_channel_memory))) {
            energy[*weakest] += std::norm(taps[++lag]);
        } else {
            --depths[lag];
            closed[*weakest] = true;
        }
    }
}

// A lag that the state does not hold lets an error spread into a burst, so the budget first goes to
// one bit of each lag. If some is left, deeper subsets of fewer lags may yet keep paths further
// apart.
partition set_partition::choose(std::span<const sample> taps, const budget& fits) const
{
    partition every_lag;
    while (every_lag.size() + 1 < taps.size()) {
        every_lag.push_back(1);
        if (!fits(every_lag)) {
            every_lag.pop_back();
            return every_lag;
        }
    }
    partition deeper = every_lag;
    if (!deeper.empty())
        deeper[0] = 2;
    if (deeper.empty() || full_depth() < 2 || !fits(deeper))
        return every_lag;

    // A tracked channel asks again and again, with taps that hardly differ.
    constexpr float resolution = 64;
    std::vector<int> key;
    std::vector<sample> rounded;
    for (const sample tap : taps) {
        rounded.emplace_back(std::round(tap.real() * resolution),
                             std::round(tap.imag() * resolution));
        key.insert(key.end(), {int(rounded.back().real()), int(rounded.back().imag())});
    }
    if (const auto known = d_chosen.find(key); known != d_chosen.end())
        return known->second;
    if (d_chosen.size() == 256)
        d_chosen.clear();

    partition best = grow(rounded, fits, every_lag);
    if (const partition deep = grow(rounded, fits); deep != best) {
        if (!d_events)
            d_events.emplace(d_points, d_labels);
        // What the bursts of the shorter one cost, as a share of distance. It is measured on 98
        // pairs of a constellation and a channel, at error rates near 1e-3.
        constexpr float burst_cost = 1.05F;
        if (d_events->least(rounded, deep) > burst_cost * d_events->least(rounded, best))
            best = deep;
    }
    return d_chosen[key] = best;
}

float set_partition::safety(std::span<const sample> taps, const partition& depths) const
{
    float least = far;
    for (unsigned depth = 0; depth < full_depth(); ++depth) {
        float energy = std::norm(taps[0]);
        for (std::size_t lag = 0; lag < depths.size() && depths[lag] > int(depth); ++lag)
            energy += std::norm(taps[lag + 1]);
        least = std::min(least, d_distances[depth] * energy);
    }
    return least;
}

partition trimmed(partition depths, unsigned memory)
{
    while (!depths.empty() && (depths.size() > memory || depths.back() == 0))
        depths.pop_back();
    return depths;
}

} // namespace gr::mlse
