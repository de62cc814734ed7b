// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/intake.h"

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

intake::intake(const plan& link) : d_link(link), d_input(link.given.antennas)
{
    const std::size_t sps = link.given.sps;
    const std::size_t beyond = link.skipped + std::max(link.matched_filter.size(), sps) - sps;
    for (std::vector<sample>& row : d_input)
        row.resize(block_symbols * sps + beyond);
    d_block.rows.assign(d_input.size(), std::vector<sample>(lead_samples));
}

std::span<const sample> intake::take(std::span<const sample> in)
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

std::size_t intake::waiting() const { return (d_filled + d_link.given.sps - 1) / d_link.given.sps; }

std::size_t intake::lookahead() const
{
    return (d_input[0].size() - 1) / d_link.given.sps + 1 - block_symbols;
}

void intake::mark_pilot()
{
    const std::size_t sps = d_link.given.sps;
    const std::uint64_t symbol = d_block.first + d_block.symbols + (d_filled + sps / 2) / sps;
    if (d_marks.empty() || d_marks.back() != symbol)
        d_marks.push_back(symbol);
}

const block& intake::cut()
{
    d_block.first += d_block.symbols;
    d_block.symbols = std::min(waiting(), block_symbols);
    const auto used = std::ptrdiff_t(std::min(d_filled, d_block.symbols * d_link.given.sps));
    for (unsigned antenna = 0; antenna < d_input.size(); ++antenna) {
        std::vector<sample>& input = d_input[antenna];
        remove_spikes(std::span(input).first(d_filled), d_powers);
        std::fill(input.begin() + std::ptrdiff_t(d_filled), input.end(), sample());
        resample(antenna);
        std::shift_left(input.begin(), input.end(), used);
    }
    d_filled -= used;
    mark_gaps();
    place_pilots();
    return d_block;
}

void intake::resample(unsigned antenna)
{
    std::vector<sample>& input = d_input[antenna];
    std::vector<sample>& row = d_block.rows[antenna];
    const std::size_t count = d_block.symbols * d_link.sps;
    row.erase(row.begin(), row.end() - lead_samples);
    if (d_link.matched_filter.empty()) {
        const auto begin = input.begin() + std::ptrdiff_t(d_link.skipped);
        row.insert(row.end(), begin, begin + std::ptrdiff_t(count));
        return;
    }
    for (std::size_t k = 0; k < count; ++k) {
        const std::size_t start = d_link.skipped + k * d_link.given.sps;
        row.push_back(std::conj(inner(d_link.matched_filter, &input[start])));
    }
}

void intake::mark_gaps()
{
    // Which symbols have a sample on any antenna, and then how deep each lies in a run of them.
    d_block.depth.assign(d_block.symbols, 0);
    const std::span depth(d_block.depth);
    const std::size_t sps = d_link.sps;
    for (const std::vector<sample>& row : d_block.rows) {
        for (std::size_t m = 0; m < sps; ++m) {
            const sample* const phase = &row[lead_samples + m];
            for (std::size_t k = 0; k < depth.size(); ++k)
                depth[k] |= std::uint8_t(std::norm(phase[k * sps]) > 0);
        }
    }

    std::size_t begin = 0, longest_begin = 0, longest = 0;
    unsigned run = d_sound_run;
    for (std::size_t k = 0; k < depth.size(); ++k) {
        const bool sound = depth[k] != 0;
        depth[k] = sound ? run : 0;
        run = sound ? std::min(run + 1, max_order) : 0;
        if (!sound) {
            begin = k + 1;
        } else if (k + 1 - begin > longest) {
            longest_begin = begin;
            longest = k + 1 - begin;
        }
    }
    d_sound_run = run;
    d_block.sound_begin = longest_begin;
    d_block.sound_end = longest_begin + longest;
}

void intake::place_pilots()
{
    const std::vector<std::uint8_t>& sent = d_link.pilot_symbols;
    const unsigned spacing = d_link.given.pilot_spacing;
    d_block.pilots.assign(d_block.symbols, no_pilot);
    if (sent.empty())
        return d_marks.clear();
    for (std::size_t k = 0; k < d_block.symbols; ++k) {
        if (!d_marks.empty() && d_marks.front() == d_block.first + k) {
            d_first_pilot = d_marks.front();
            d_marks.pop_front();
        }
        const std::uint64_t since = d_block.first + k - d_first_pilot;
        if (since % spacing == 0)
            d_block.pilots[k] = sent[since / spacing % sent.size()];
    }
}

} // namespace gr::mlse::fading
