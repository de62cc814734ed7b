// SPDX-License-Identifier: GPL-3.0-or-later
// How far apart two paths of a reduced trellis must be before they merge.
#pragma once

#include "trellis/trellis.h"

namespace gr::mlse
{

/// The error events of a constellation with these set-partition labels.
class merge_distance
{
public:
    merge_distance(std::span<const sample> points, std::span<const std::uint8_t> labels);

    /// The least squared distance at which two paths meet in one state, on these minimum-phase
    /// taps. A long search gives a lower bound instead.
    float least(std::span<const sample> taps, const partition& depths) const;

private:
    struct difference {
        sample value;
        int shared_depth; ///< The most halvings after which two such points are in one subset.
    };

    std::vector<difference> d_differences; ///< The smallest, from zero up.
};

} // namespace gr::mlse
