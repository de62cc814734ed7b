// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/slicer.h"

#include <algorithm>
#include <limits>

namespace gr::mlse
{
namespace
{

/// The grid reaches this many times as far as the points. A few points lie far apart, and noise can
/// carry a value as far beyond them. Many need the finer cells.
constexpr float sparse_reach = 2, dense_reach = 1.3F;
constexpr std::size_t most_sparse_points = 16;
/// Rounding can put a value in a cell from which it lies a hundredth of this, in cells.
constexpr float cell_margin = 1e-3F;

} // namespace

slicer::slicer(std::vector<sample> points)
    : d_points(std::move(points)), d_cells(std::make_shared<grid>())
{
    float peak = 0;
    for (const sample point : d_points)
        peak = std::max({peak, std::abs(point.real()), std::abs(point.imag())});
    d_scale =
        side / (2 * peak * (d_points.size() > most_sparse_points ? dense_reach : sparse_reach));
}

// The first loops have no branch, so the compiler makes vectors of them. They take a value that is
// off the grid to a cell at the edge, and those are never whole.
void slicer::nearest(const float* re, const float* im, std::span<std::uint8_t> indices) const
{
    constexpr std::size_t piece = 64;
    const grid& cells = *d_cells;
    const auto place_of = [scale = d_scale](float part) {
        return std::min(std::max(0.F, part * scale + side / 2.F), side - 1.F);
    };
    std::array<float, piece> rows, columns;
    std::array<int, piece> places;
    for (std::size_t first = 0; first < indices.size(); first += piece) {
        const std::size_t count = std::min(piece, indices.size() - first);
        std::transform(re + first, re + first + count, columns.begin(), place_of);
        std::transform(im + first, im + first + count, rows.begin(), place_of);
        for (std::size_t n = 0; n < count; ++n)
            places[n] = int(rows[n]) * side + int(columns[n]);
        for (std::size_t n = 0; n < count; ++n) {
            const unsigned known = cells[places[n]].load(std::memory_order_relaxed);
            indices[first + n] = std::uint8_t(known);
            if (known < first_point) [[unlikely]]
                indices[first + n] = nearest({re[first + n], im[first + n]});
        }
    }
}

std::uint8_t slicer::search(sample value) const
{
    unsigned best = 0;
    float least = std::numeric_limits<float>::infinity();
    for (unsigned i = 0; i < d_points.size(); ++i) {
        const float distance = std::norm(value - d_points[i]);
        best = distance < least ? i : best;
        least = std::min(least, distance);
    }
    return std::uint8_t(best);
}

// A point's region is convex, so it holds a cell if it holds the corners.
std::uint8_t slicer::resolve(sample value, int row, int column) const
{
    const std::uint8_t found = search(value);
    std::atomic<std::uint16_t>& cell = (*d_cells)[row * side + column];
    if (cell.load(std::memory_order_relaxed) == unseen) {
        const sample origin(float(column) - side / 2.F, float(row) - side / 2.F);
        constexpr float low = -cell_margin, high = 1 + cell_margin;
        constexpr std::array<sample, 4> corners{
            {{low, low}, {low, high}, {high, low}, {high, high}}};
        const bool at_edge = std::min(row, column) == 0 || std::max(row, column) == side - 1;
        const bool whole = !at_edge && std::ranges::all_of(corners, [&](sample corner) {
            return search((origin + corner) / d_scale) == found;
        });
        cell.store(whole ? first_point + found : mixed, std::memory_order_relaxed);
    }
    return found;
}

} // namespace gr::mlse
