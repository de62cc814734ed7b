// SPDX-License-Identifier: GPL-3.0-or-later
// Ungerboeck's set partitioning, worked out from the geometry of any constellation.
#pragma once

#include "trellis/merge_distance.h"

#include <functional>
#include <map>

namespace gr::mlse
{

/// Halves the points again and again, each time keeping the points of a half far apart.
class set_partition
{
public:
    explicit set_partition(std::span<const sample> points);

    /// The low j bits of a point's label name its subset after j halvings.
    std::span<const std::uint8_t> labels() const { return d_labels; }
    /// The halvings that leave every point alone.
    unsigned full_depth() const { return unsigned(d_distances.size()); }

    /// Throws std::invalid_argument unless the depths are in range and never increase.
    void check(const partition& depths) const;

    using budget = std::function<bool(const partition&)>;

    /// Grows a partition from `depths` for as long as it `fits`, each time delaying the decision
    /// that is least safe on these minimum-phase taps.
    partition grow(std::span<const sample> taps, const budget& fits, partition depths = {}) const;

    /// The partition that makes the fewest errors on these taps with no code. `fits` must be the
    /// same at each call.
    partition choose(std::span<const sample> taps, const budget& fits) const;

    /// The least squared distance at which a search on these taps decides between two points.
    float safety(std::span<const sample> taps, const partition& depths) const;

private:
    void split(std::span<const sample> points, const std::vector<unsigned>& members,
               unsigned depth);

    std::vector<sample> d_points;
    mutable std::optional<merge_distance> d_events;
    mutable std::map<std::vector<int>, partition> d_chosen; ///< By the taps, rounded.
    std::vector<std::uint8_t> d_labels;
    std::vector<float> d_distances; ///< The least squared distance in a subset, at each depth.
};

/// Drops the lags that hold nothing, and those beyond the channel's memory.
partition trimmed(partition depths, unsigned memory);

} // namespace gr::mlse
