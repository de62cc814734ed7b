// SPDX-License-Identifier: GPL-3.0-or-later
// Packs a list of terms into SIMD vectors, for any number of lanes.
#pragma once

#include "kernels/volterra/filter/block_task.h"

namespace gr::mlse::volterra
{

constexpr int most_lanes = 16;
template <class T>
using lane_array = std::array<T, most_lanes>;

/// The engine keeps its signals in one array of real parts, followed by one of imaginary parts.
/// Each signal has room for a block and the longest lags on both sides.
namespace scratch
{

constexpr int margin = 2 * max_lag + 2 * most_lanes;
constexpr int length = 2 * int(block_size) + 2 * margin;
/// Where the cursor of a block's first symbol lies.
constexpr int origin(source signal) { return int(signal) * length + margin; }
constexpr int ones = 3 * length;
constexpr int imaginary = 4 * length;
} // namespace scratch

/// Terms of one order that fill one vector. Linear terms take consecutive samples. Each factor of
/// a product is shuffled out of four consecutive samples, which every instruction set does fast.
struct alignas(64) bundle {
    std::array<lane_array<std::int32_t>, 3> bytes{}; ///< The shuffle for each factor.
    /// The first factor's real and imaginary parts are multiplied by these. They hold the root of
    /// the term's step size, so that one step serves all, and zero for an empty lane.
    lane_array<float> real_scale{}, imaginary_scale{};
    std::array<lane_array<float>, 2> signs{}; ///< -0.0 conjugates the second or third factor.
    std::array<int, 3> offsets{};             ///< Where in the scratch each factor's samples start.
    int vector = 0;                           ///< Its place among the weights.
};

struct packing {
    /// Where a term went, and the scale of its product there.
    struct seat {
        int vector;
        int lane;
        float scale;
    };
    using by_order = std::array<std::vector<bundle>, 3>;

    by_order forward, feedback;
    std::array<int, frame_count + 1> frame_starts{}; ///< Vectors are sorted by frame.
    std::vector<seat> seats;
    bool derotates = false; ///< Some bundle reads the derotated input.
};

packing pack(const std::vector<term>& terms, int lanes);

} // namespace gr::mlse::volterra
