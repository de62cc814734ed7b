// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/input_buffer.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <cmath>

namespace gr::mlse::fading
{
namespace
{

/// The blanker judges by pieces of eight groups. Shorter ones would take a rise from a fade for a
/// spike.
constexpr std::size_t blanker_group = 8;

/// Zero for NaN, and for a value whose square would leave the range of a float.
sample usable(sample y)
{
    const float size = std::abs(y.real()) + std::abs(y.imag());
    constexpr float largest = 1e15F;
    return size < largest && size > 1 / largest ? y : sample();
}

const resampler& resampler_of(const configuration& view)
{
    return view.decimator ? *view.decimator : standard_interpolator();
}

/// The input samples before a block's place, and beyond its symbols, that its rows may read.
std::pair<double, double> margins(const configuration& view)
{
    const double sps = view.given.sps, step = sps / view.sps;
    const double drift =
        symbol_clock::most_stretch * (block_symbols * sps + double(view.matched_filter.size()));
    const double off_place = (symbol_clock::most_lateness + most_trial_lateness) * sps + drift;
    const double room =
        view.follows_clock() ? off_place + step + double(resampler_of(view).reach()) : 0;
    const double filter = std::max(double(view.matched_filter.size()) - sps, 0.0);
    return {lead_samples * step + room - std::min(view.skipped, 0.0),
            std::max(view.skipped + filter + room, 0.0)};
}

} // namespace

input_buffer::input_buffer(const configuration& config, double lateness)
    : d_config(config), d_input(config.given.antennas),
      d_blankers(d_input.size(), blanker(blanker_group * config.given.sps)), d_clock(lateness)
{
    const auto own = margins(config), other = config.selective ? margins(*config.selective) : own;
    d_history = std::ptrdiff_t(std::ceil(std::max(own.first, other.first)));
    const auto beyond = std::size_t(std::ceil(std::max(own.second, other.second)));
    for (std::vector<sample>& row : d_input)
        row.resize(d_history + block_symbols * config.given.sps + beyond);
    d_block.rows.resize(d_input.size());
    d_block.slopes.resize(config.follows_clock() ? d_input.size() : 0);

    d_slope_filter.resize(config.matched_filter.size() + 2);
    for (std::size_t i = 0; i < config.matched_filter.size(); ++i) {
        const sample tap = config.matched_filter[i] * float(config.given.sps) / 2.F;
        d_slope_filter[i] -= tap;
        d_slope_filter[i + 2] += tap;
    }
}

std::span<const sample> input_buffer::take(std::span<const sample> in)
{
    const std::size_t antennas = d_input.size(), end = d_history + d_filled;
    const std::size_t count = std::min(in.size() / antennas, d_input[0].size() - end);
    for (std::size_t antenna = 0; antenna < antennas; ++antenna) {
        sample* const row = d_input[antenna].data() + end;
        for (std::size_t i = 0; i < count; ++i)
            row[i] = usable(in[i * antennas + antenna]);
    }
    d_filled += std::ptrdiff_t(count);
    return in.subspan(count * antennas);
}

std::size_t input_buffer::waiting() const
{
    return (std::max<std::ptrdiff_t>(d_filled, 0) + d_config.given.sps - 1) / d_config.given.sps;
}

std::size_t input_buffer::lookahead() const
{
    return (d_input[0].size() - d_history - 1) / d_config.given.sps + 1 - block_symbols;
}

double input_buffer::place_of(std::uint64_t symbol) const
{
    return (double(symbol) + double(d_grid_moves)) * d_config.given.sps;
}

void input_buffer::mark_pilot()
{
    const double ahead =
        (double(d_filled) / d_config.given.sps - d_clock.lateness()) / (1 + d_clock.stretch());
    const std::uint64_t symbol = d_block.first + std::llround(std::max(ahead, 0.0));
    if (d_marks.empty() || d_marks.back() < symbol)
        d_marks.push_back(symbol);
}

block& input_buffer::cut(const configuration& view)
{
    d_block.symbols = std::min(waiting(), block_symbols);
    for (std::size_t antenna = 0; antenna < d_input.size(); ++antenna) {
        const std::span input = std::span(d_input[antenna]).subspan(d_history + d_blanked);
        d_blankers[antenna].clean(input.first(d_filled - d_blanked), true);
        std::ranges::fill(input.subspan(d_filled - d_blanked), sample());
    }
    d_blanked = d_filled;
    d_shown = {};
    show(view, 0);
    mark_gaps(view.sps);
    count_places();
    return d_block;
}

const block& input_buffer::show(const configuration& view, double later)
{
    const std::pair wanted(&view, d_clock.lateness() + later);
    for (unsigned antenna = 0; antenna < d_input.size() && wanted != d_shown; ++antenna)
        resample(view, later, antenna);
    d_shown = wanted;
    return d_block;
}

void input_buffer::release()
{
    const int moved = d_clock.advance(d_block.symbols, d_block.symbols == block_symbols);
    const std::ptrdiff_t used = (std::ptrdiff_t(d_block.symbols) + moved) * d_config.given.sps;
    for (std::vector<sample>& input : d_input)
        std::shift_left(input.begin(), input.end(), used);
    d_filled -= used;
    d_blanked -= used;
    d_grid_moves += moved;
    d_block.first += d_block.symbols;
}

void input_buffer::resample(const configuration& view, double later, unsigned antenna)
{
    const std::size_t sps = view.given.sps, count = lead_samples + d_block.symbols * view.sps;
    const std::vector<sample>& filter = view.matched_filter;
    const double first = double(d_history) + view.skipped - double(lead_samples * sps) / view.sps;
    const sample* fine = d_input[antenna].data() + std::ptrdiff_t(first);
    if (view.follows_clock()) {
        // The samples on the clock's grid, with one more at each end for the slopes.
        const double step = filter.empty() ? double(sps) / view.sps : 1;
        const double lateness =
            d_clock.lateness() + later - d_clock.stretch() * double(lead_samples) / view.sps;
        d_fine.resize((filter.empty() ? count : (count - 1) * sps + filter.size()) + 2);
        resampler_of(view).run(d_input[antenna].data(), first + lateness * double(sps) - step,
                               step * (1 + d_clock.stretch()), d_fine);
        fine = d_fine.data() + 1;

        std::vector<sample>& slopes = d_block.slopes[antenna];
        slopes.resize(count);
        for (std::size_t k = 0; k < count; ++k)
            slopes[k] = filter.empty() ? (d_fine[k + 2] - d_fine[k]) * (float(view.sps) / 2)
                                       : std::conj(inner(d_slope_filter, &d_fine[k * sps]));
    }
    std::vector<sample>& row = d_block.rows[antenna];
    if (filter.empty())
        return row.assign(fine, fine + count);
    row.resize(count);
    for (std::size_t k = 0; k < count; ++k)
        row[k] = std::conj(inner(filter, fine + k * sps));
}

void input_buffer::mark_gaps(std::size_t sps)
{
    // Which symbols have a sample on any antenna, and then how deep each lies in a run of them.
    d_block.depth.assign(d_block.symbols, 0);
    const std::span depth(d_block.depth);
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
        if (!d_marks.empty() && d_marks.front() <= d_block.first + k) {
            d_first_pilot = d_marks.front();
            d_marks.pop_front();
        }
        d_block.places[k] = d_block.first + k - d_first_pilot;
    }
}

} // namespace gr::mlse::fading
