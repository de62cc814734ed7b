// SPDX-License-Identifier: GPL-3.0-or-later
// The two SIMD layouts of the Viterbi recursion.
#pragma once

#include "detectors/viterbi/viterbi_metric.h"

#include <hwy/aligned_allocator.h>

#include <algorithm>

namespace gr::mlse
{

/// Aligned working memory that only grows, and keeps nothing between uses.
class workspace
{
public:
    template <class T>
    T* get(std::size_t count)
    {
        const std::size_t bytes = count * sizeof(T) + 2 * margin;
        if (bytes > d_size) {
            d_memory = hwy::AllocateAligned<std::uint8_t>(bytes);
            if (!d_memory)
                throw std::bad_alloc();
            std::fill_n(d_memory.get(), bytes, 0);
            d_size = bytes;
        }
        return reinterpret_cast<T*>(d_memory.get() + margin);
    }

private:
    static constexpr std::size_t margin = 256; ///< Vectors may run past either end.
    hwy::AlignedFreeUniquePtr<std::uint8_t[]> d_memory;
    std::size_t d_size = 0;
};

struct search_memory {
    workspace samples, lanes, pins, metrics, saved_metrics, tables, choices, path, symbols;
};

/// Silence comes before the samples.
struct path_search {
    std::span<const sample> z;
    std::span<const std::int16_t> pins;
    std::span<const float> terminal_metrics;
};

/// The state with the greatest metric and end gain.
template <class MetricOf>
std::size_t best_state(const viterbi_metric& metric, std::span<const float> terminal_metrics,
                       const MetricOf& metric_of)
{
    std::size_t best = 0;
    double most = std::numeric_limits<double>::lowest();
    for (std::size_t state = 0; state < metric.states; ++state) {
        const double total =
            metric_of(state) +
            (terminal_metrics.empty() ? 0 : metric.scale * terminal_metrics[state]);
        best = total > most ? state : best;
        most = std::max(most, total);
    }
    return best;
}

/// One recursion, with a state in each lane. It takes any trellis, and needs 32-bit metrics.
void search_across_states(const viterbi_metric& metric, const path_search& search,
                          search_memory& memory, std::uint8_t* symbols);

/// The lanes in a vector of 16- or 32-bit metrics.
std::size_t metric_lanes(bool narrow);

/// The same search with a sub-block of the window in each lane, for 2, 4, 8 or 16 points and at
/// most 4096 states. 16-bit metrics take only 2 or 4 points, and no pins. The window must be longer
/// than the memory. Returns false if the lanes have not agreed after `most_steps` steps, as when a
/// null in the channel hides a long run of symbols.
bool search_across_time(const viterbi_metric& metric, const path_search& search,
                        std::size_t most_steps, search_memory& memory, std::uint8_t* symbols);

/// With no memory, each symbol is simply the best on its own.
void search_memoryless(const viterbi_metric& metric, const path_search& search,
                       std::uint8_t* symbols);

} // namespace gr::mlse
