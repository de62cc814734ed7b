// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/gain_smoother.h"

#include <algorithm>
#include <array>
#include <numbers>

namespace gr::mlse
{
namespace
{
/// Of `count` records of `size` values each.
const sample* sum_of(std::span<const sample> records, std::size_t size, std::size_t first,
                     std::size_t count, std::vector<sample>& room)
{
    if (count == 1)
        return &records[first * size];
    room.assign(size, {});
    for (std::size_t i = 0; i < size; ++i)
        for (std::size_t record = first; record < first + count; ++record)
            room[i] += records[record * size + i];
    return room.data();
}
} // namespace

double gain_smoother::weigh(const gain_equations& seen, std::span<const double> powers,
                            double spread, std::size_t first)
{
    // Bumps are as far apart as they are wide. Their squares then add up to 1 everywhere.
    const double per_block = std::numbers::sqrt2 * std::numbers::pi * spread * seen.block,
                 top = std::pow(std::numbers::pi, -0.25);
    const std::size_t blocks = seen.blocks() - first;
    d_paths = seen.paths;
    d_weights.assign((std::size_t(double(blocks) * per_block) + reach + 1) * d_paths, {});
    d_band.assign(d_weights.size() * reach * d_paths, {});
    d_scratch.resize(reach * d_paths);
    d_first_bump.resize(blocks);
    d_heights.resize(blocks * reach);
    // From one block to the next, each bump's height changes by a factor, and that by a constant.
    const double bend = std::exp(-per_block * per_block), shift = std::exp(per_block);
    std::array<double, reach> heights{}, factors{};
    for (std::size_t block = 0; block < blocks; ++block) {
        const double place = (double(block) + 0.5) * per_block;
        d_first_bump[block] = std::size_t(place);
        if (block == 0 || d_first_bump[block] != d_first_bump[block - 1]) {
            const double from = place - double(d_first_bump[block]) + double(reach) / 2 - 1;
            double ratio = std::exp(from - 0.5);
            heights[0] = top * std::exp(-from * from / 2);
            factors[0] = std::exp(-per_block * (from + per_block / 2));
            for (std::size_t bump = 1; bump < reach; ++bump, ratio *= 1 / std::numbers::e) {
                heights[bump] = heights[bump - 1] * ratio;
                factors[bump] = factors[bump - 1] * shift;
            }
        }
        for (std::size_t bump = 0; bump < reach; ++bump) {
            d_heights[block * reach + bump] = heights[bump];
            heights[bump] *= factors[bump];
            factors[bump] *= bend;
        }
    }
    // Blocks over which no bump moves by more than this are taken as one, at their middle.
    constexpr double negligible = 0.01;
    const auto together = std::size_t(std::clamp(negligible / per_block, 1.0, double(blocks + 1)));
    for (std::size_t block = 0; block < blocks; block += together) {
        const std::size_t count = std::min(together, blocks - block);
        add_block(sum_of(seen.gram, d_paths * d_paths, first + block, count, d_gram),
                  sum_of(seen.matched, d_paths, first + block, count, d_matched),
                  block + count / 2);
    }
    return factor(powers);
}

void gain_smoother::add_block(const sample* gram, const sample* matched, std::size_t block)
{
    const double* heights = &d_heights[block * reach];
    const std::size_t paths = d_paths;
    if (paths == 1) { // The usual case has a real matrix.
        // Copies, which no store can change, stay in registers.
        std::array<double, reach> held{};
        std::copy_n(heights, reach, held.begin());
        const complex_double seen = *matched;
        const double information = gram->real();
        complex_double *weights = &d_weights[d_first_bump[block]],
                       *entries = row(d_first_bump[block]);
        for (std::size_t bump = 0; bump < reach; ++bump) {
            weights[bump] += held[bump] * seen;
            for (std::size_t back = 0; back <= bump; ++back)
                entries[bump * reach + back] += information * held[bump] * held[bump - back];
        }
        return;
    }
    // What one bump adds to a row is the same for each later bump, but for that one's height.
    for (std::size_t p = 0; p < paths; ++p) {
        for (std::size_t bump = 0; bump < reach; ++bump)
            for (std::size_t q = 0; q < paths; ++q)
                d_scratch[(reach - bump) * paths - 1 - q] =
                    heights[bump] * complex_double(gram[p * paths + q]);
        for (std::size_t bump = 0; bump < reach; ++bump) {
            const std::size_t own = bump * paths + p, i = d_first_bump[block] * paths + own;
            d_weights[i] += heights[bump] * complex_double(matched[p]);
            complex_double* entries = row(i);
            const complex_double* terms = &d_scratch[reach * paths - 1 - own];
            for (std::size_t back = 0; back <= own; ++back)
                entries[back] += heights[bump] * terms[back];
        }
    }
}

/// LDL', with the forward substitution.
double gain_smoother::factor(std::span<const double> powers)
{
    double evidence = 0;
    for (std::size_t i = 0; i < d_weights.size(); ++i) {
        complex_double* entries = row(i);
        const double precision = 1 / powers[i % d_paths];
        const std::size_t before = std::min(i, (reach - 1) * d_paths + i % d_paths);
        double pivot = entries[0].real() + precision;
        for (std::size_t d = before; d > 0; --d) {
            const complex_double* earlier = row(i - d);
            complex_double entry = entries[d];
            for (std::size_t e = before; e > d; --e)
                entry -= d_scratch[e] * std::conj(earlier[e - d]);
            d_scratch[d] = entry;
            entries[d] = entry * earlier[0].real();
            pivot -= std::norm(entry) * earlier[0].real();
            d_weights[i] -= entries[d] * d_weights[i - d];
        }
        pivot = std::max(pivot, precision);
        entries[0] = 1 / pivot;
        evidence += std::norm(d_weights[i]) / pivot - std::log(pivot / precision);
    }
    return evidence;
}

void gain_smoother::solve(std::vector<sample>& gains)
{
    for (std::size_t i = d_weights.size(); i-- > 0;) {
        d_weights[i] *= row(i)[0].real();
        for (std::size_t d = 1; d < reach * d_paths && i + d < d_weights.size(); ++d)
            d_weights[i] -= std::conj(row(i + d)[d]) * d_weights[i + d];
    }
    gains.resize(d_first_bump.size() * d_paths);
    for (std::size_t block = 0; block < d_first_bump.size(); ++block)
        for (std::size_t p = 0; p < d_paths; ++p) {
            complex_double sum;
            for (std::size_t bump = 0; bump < reach; ++bump)
                sum += d_heights[block * reach + bump] *
                       d_weights[(d_first_bump[block] + bump) * d_paths + p];
            gains[block * d_paths + p] = sample(sum);
        }
}

double smoothing_error(double power, double spread, double information)
{
    constexpr int points = 12;
    constexpr double step = 0.5; // Deviations.
    double error = 0;
    static const std::array density = [] {
        std::array<double, points> values{};
        for (int i = 0; i < points; ++i)
            values[i] =
                std::exp(-std::pow((i + 0.5) * step, 2) / 2) / std::sqrt(2 * std::numbers::pi);
        return values;
    }();
    for (const double each : density)
        error += 2 * step * power * each / (1 + power * each / spread * information);
    return error;
}

} // namespace gr::mlse
