// SPDX-License-Identifier: GPL-3.0-or-later
// The two SIMD layouts of the Viterbi recursion.
#pragma once

#include "trellis/viterbi_metric.h"

#include <hwy/aligned_allocator.h>

#include <array>

namespace gr::mlse
{

/// Aligned working memory that only grows, and keeps nothing between uses.
class workspace
{
public:
    template <class T>
    T* get(std::size_t count)
    {
        const std::size_t bytes = count * sizeof(T) + 256; // Vectors may run past the end.
        if (bytes > d_size) {
            d_memory = hwy::AllocateAligned<std::uint8_t>(bytes);
            if (!d_memory)
                throw std::bad_alloc();
            std::fill_n(d_memory.get(), bytes, 0);
            d_size = bytes;
        }
        return reinterpret_cast<T*>(d_memory.get());
    }

private:
    hwy::AlignedFreeUniquePtr<std::uint8_t[]> d_memory;
    std::size_t d_size = 0;
};

struct search_memory {
    workspace samples, lanes, metrics, warm_metrics, tables, choices, symbols;
};

struct path_search {
    std::span<const sample> z;
    std::optional<unsigned> first_state; ///< Unset: silence comes before.

    std::span<const std::int16_t> pins;
    std::span<const float> end_gains;
    /// If not 0, report whether the paths to all the final states agree before this symbol.
    std::size_t settled = 0;
};

/// The state with the greatest metric and end gain. Its metric is at `state * stride`.
template <class Metric>
std::size_t best_state(const viterbi_metric& metric, const Metric* metrics, std::size_t stride,
                       std::span<const float> end_gains)
{
    std::size_t best = 0;
    double most = std::numeric_limits<double>::lowest();
    for (std::size_t state = 0; state < metric.states; ++state) {
        const double total =
            metrics[state * stride] + (end_gains.empty() ? 0 : metric.scale * end_gains[state]);
        best = total > most ? state : best;
        most = std::max(most, total);
    }
    return best;
}

/// One recursion, with a state in each lane. It takes any trellis, and needs 32-bit metrics.
/// Returns false if the search has not settled.
bool search_across_states(const viterbi_metric& metric, const path_search& search,
                          search_memory& memory, std::uint8_t* symbols);

/// Overlapping stretches of one window, a lane each. Lane 0 starts from silence; the others start
/// cold.
struct stretches {
    std::size_t lanes = 0;
    std::size_t steps = 0;   ///< The length of each, a multiple of `lanes`.
    std::size_t spacing = 0; ///< Between their starts, except that none passes the window's end.
    std::size_t window = 0;

    /// Steps that a lane runs on each side of its own part.
    std::size_t overlap() const { return (steps - spacing) / 2; }

    std::size_t start(std::size_t lane) const { return std::min(lane * spacing, window - steps); }
};

/// The lanes in a vector of 16- or 32-bit metrics.
std::size_t metric_lanes(bool narrow);

struct lane_paths {
    const std::uint8_t* symbols = nullptr; ///< `steps` for each lane in turn.
    /// How far each lane's metrics, `spacing + overlap` steps in, are from the next lane's,
    /// `overlap` steps in. It is 0 once that lane has forgotten its cold start.
    std::array<std::int32_t, 32> mismatch{};
};

/// For 2 or 4 points, with no pins and no first state.
lane_paths search_across_time(const viterbi_metric& metric, bool narrow, const path_search& search,
                              const stretches& plan, search_memory& memory);

/// With no memory, each symbol is simply the best on its own.
void search_memoryless(const viterbi_metric& metric, const path_search& search,
                       std::uint8_t* symbols);

} // namespace gr::mlse
