// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/input_buffer.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::fading
{
namespace
{

/// Zero for NaN, and for a value whose square would leave the range of a float.
sample usable(sample y)
{
    const float size = std::abs(y.real()) + std::abs(y.imag());
    return size < 1e15F && size > 1e-15F ? y : sample();
}

/// Zeroes each sample that towers over both the block and most of its neighbours.
void remove_spikes(std::span<sample> row, std::vector<float>& powers)
{
    constexpr std::size_t reach = 8;
    constexpr int most_rounds = 4; // A large spike hides smaller ones from the round that finds it.
    powers.resize(row.size());
    std::ranges::transform(row, powers.begin(), [](sample y) { return std::norm(y); });
    bool found = true;
    for (int round = 0; found && round < most_rounds; ++round) {
        found = false;
        const float high = 12 * std::reduce(powers.begin(), powers.end()) / float(row.size());
        for (std::size_t i = 0; i < row.size(); ++i) {
            if (powers[i] <= high)
                continue;
            const std::size_t begin = i - std::min(i, reach);
            const auto near =
                std::span(powers).subspan(begin, std::min(i + reach + 1, row.size()) - begin);
            const auto peers =
                std::ranges::count_if(near, [&](float power) { return 16 * power > powers[i]; });
            if (2 * std::size_t(peers) < near.size()) {
                row[i] = powers[i] = 0;
                found = true;
            }
        }
    }
}

} // namespace

input_buffer::input_buffer(const configuration& config)
    : d_config(config), d_input(config.given.antennas)
{
    const std::size_t sps = config.given.sps;
    const std::size_t beyond = config.skipped + std::max(config.matched_filter.size(), sps) - sps;
    for (std::vector<sample>& row : d_input)
        row.resize(block_symbols * sps + beyond);
    d_block.rows.assign(d_input.size(), std::vector<sample>(lead_samples));
}

std::span<const sample> input_buffer::take(std::span<const sample> in)
{
    const std::size_t antennas = d_input.size();
    const std::size_t count = std::min(in.size() / antennas, d_input[0].size() - d_filled);
    for (std::size_t antenna = 0; antenna < antennas; ++antenna) {
        sample* const row = d_input[antenna].data() + d_filled;
        for (std::size_t i = 0; i < count; ++i)
            row[i] = usable(in[i * antennas + antenna]);
    }
    d_filled += count;
    return in.subspan(count * antennas);
}

std::size_t input_buffer::waiting() const
{
    return (d_filled + d_config.given.sps - 1) / d_config.given.sps;
}

std::size_t input_buffer::lookahead() const
{
    return (d_input[0].size() - 1) / d_config.given.sps + 1 - block_symbols;
}

void input_buffer::mark_pilot()
{
    const std::size_t sps = d_config.given.sps;
    const std::uint64_t symbol = d_block.first + d_block.symbols + (d_filled + sps / 2) / sps;
    if (d_marks.empty() || d_marks.back() != symbol)
        d_marks.push_back(symbol);
}

block& input_buffer::cut()
{
    d_block.first += d_block.symbols;
    d_block.symbols = std::min(waiting(), block_symbols);
    const auto used = std::ptrdiff_t(std::min(d_filled, d_block.symbols * d_config.given.sps));
    for (unsigned antenna = 0; antenna < d_input.size(); ++antenna) {
        std::vector<sample>& input = d_input[antenna];
        remove_spikes(std::span(input).first(d_filled), d_powers);
        std::fill(input.begin() + std::ptrdiff_t(d_filled), input.end(), sample());
        resample(antenna);
        std::shift_left(input.begin(), input.end(), used);
    }
    d_filled -= used;
    mark_gaps();
    count_places();
    return d_block;
}

void input_buffer::resample(unsigned antenna)
{
    std::vector<sample>& input = d_input[antenna];
    std::vector<sample>& row = d_block.rows[antenna];
    const std::size_t count = d_block.symbols * d_config.sps;
    row.erase(row.begin(), row.end() - lead_samples);
    if (d_config.matched_filter.empty()) {
        const auto begin = input.begin() + std::ptrdiff_t(d_config.skipped);
        row.insert(row.end(), begin, begin + std::ptrdiff_t(count));
        return;
    }
    for (std::size_t k = 0; k < count; ++k) {
        const std::size_t start = d_config.skipped + k * d_config.given.sps;
        row.push_back(std::conj(inner(d_config.matched_filter, &input[start])));
    }
}

void input_buffer::mark_gaps()
{
    // Which symbols have a sample on any antenna, and then how deep each lies in a run of them.
    d_block.depth.assign(d_block.symbols, 0);
    const std::span depth(d_block.depth);
    const std::size_t sps = d_config.sps;
    for (const std::vector<sample>& row : d_block.rows) {
        for (std::size_t m = 0; m < sps; ++m) {
            const sample* const phase = &row[lead_samples + m];
            for (std::size_t k = 0; k < depth.size(); ++k)
                depth[k] |= std::uint8_t(std::norm(phase[k * sps]) > 0);
        }
    }

    std::size_t begin = 0, longest_begin = 0, longest = 0;
    unsigned run = d_valid_run;
    for (std::size_t k = 0; k < depth.size(); ++k) {
        const bool valid = depth[k] != 0;
        depth[k] = valid ? run : 0;
        run = valid ? std::min(run + 1, max_order) : 0;
        if (!valid) {
            begin = k + 1;
        } else if (k + 1 - begin > longest) {
            longest_begin = begin;
            longest = k + 1 - begin;
        }
    }
    d_valid_run = run;
    d_block.valid_begin = longest_begin;
    d_block.valid_end = longest_begin + longest;
}

void input_buffer::count_places()
{
    d_block.pilots.assign(d_block.symbols, no_pilot);
    if (d_config.pilot_symbols.empty())
        return d_marks.clear();
    d_block.places.resize(d_block.symbols);
    for (std::size_t k = 0; k < d_block.symbols; ++k) {
        if (!d_marks.empty() && d_marks.front() == d_block.first + k) {
            d_first_pilot = d_marks.front();
            d_marks.pop_front();
        }
        d_block.places[k] = d_block.first + k - d_first_pilot;
    }
}

} // namespace gr::mlse::fading
