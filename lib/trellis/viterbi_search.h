// SPDX-License-Identifier: GPL-3.0-or-later
// The two SIMD layouts of the Viterbi recursion.
#pragma once

#include "trellis/viterbi_metric.h"

#include <hwy/aligned_allocator.h>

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
    workspace samples, lanes, metrics, tables, choices, symbols;
};

struct path_search {
    std::span<const sample> z;
    std::optional<unsigned> first_state; ///< Unset: silence comes before.
    std::optional<unsigned> last_state;  ///< Unset: whichever is best.
    std::span<const std::int16_t> pins;
    std::span<const float> end_gains;
};

/// One recursion, with a state in each lane. It takes any trellis, and needs 32-bit metrics.
void search_across_states(const viterbi_metric& metric, const path_search& search,
                          search_memory& memory, std::uint8_t* symbols);

/// Overlapping stretches of one window, a lane each. Lane 0 starts from silence; the others start
/// cold.
struct stretches {
    std::size_t lanes = 0;
    std::size_t steps = 0;   ///< The length of each, a multiple of `lanes`.
    std::size_t spacing = 0; ///< Between their starts, except that none passes the window's end.
    std::size_t window = 0;

    std::size_t start(std::size_t lane) const { return std::min(lane * spacing, window - steps); }
};

/// The lanes in a vector of 16- or 32-bit metrics.
std::size_t metric_lanes(bool narrow);

/// For 2 or 4 points. Returns `steps` symbols for each lane in turn.
const std::uint8_t* search_across_time(const viterbi_metric& metric, bool narrow,
                                       std::span<const sample> z, const stretches& plan,
                                       search_memory& memory);

/// With no memory, each symbol is simply the best on its own.
void search_memoryless(const viterbi_metric& metric, const path_search& search,
                       std::uint8_t* symbols);

} // namespace gr::mlse
