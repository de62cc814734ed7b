// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/packet_joiner.h"

#include <algorithm>
#include <utility>

namespace gr::mlse::fading
{
namespace
{

/// Symbols on each side of a boundary, beyond the pulse's length: the least that can be judged.
constexpr std::size_t side = 48;

/// Nats. The past counts for no more, so one clear boundary overrules it.
constexpr double certain = 6;

std::size_t pulse_symbols(const configuration& config)
{
    return (std::size_t(std::max(config.skipped, 0.0)) + config.matched_filter.size()) /
           config.given.sps;
}

} // namespace

void packet_joiner::remember(std::span<const sample> in)
{
    const std::size_t antennas = d_config.given.antennas;
    d_since_cut += in.size() / antennas;
    if (d_holding) {
        d_held += in.size() / antennas;
    } else {
        const std::size_t kept =
            (side + pulse_symbols(d_config) + 1) * d_config.given.sps * antennas;
        in = in.last(std::min(in.size(), kept));
        if (d_recent.size() > 2 * kept)
            d_recent.erase(d_recent.begin(), d_recent.end() - std::ptrdiff_t(kept));
    }
    d_recent.insert(d_recent.end(), in.begin(), in.end());
}

bool packet_joiner::is_unbroken() const { return d_log_odds >= certain; }

bool packet_joiner::cuts_here(std::size_t lookahead)
{
    const std::size_t samples = std::exchange(d_since_cut, 0);
    return samples > 0 &&
           !(is_unbroken() && (lookahead > 0 || samples < side * d_config.given.sps));
}

void packet_joiner::hold(std::size_t stub)
{
    d_holding = true;
    d_stub = stub;
}

std::size_t packet_joiner::wanted(std::size_t lookahead) const
{
    return (side + lookahead) * d_config.given.sps - d_held;
}

packet_joiner::verdict packet_joiner::release(fading_tracker& tracker, double lateness)
{
    const std::size_t sps = d_config.given.sps, antennas = d_config.given.antennas,
                      lead = pulse_symbols(d_config);
    const std::size_t before = d_recent.size() / antennas - d_held;
    const std::size_t symbols = std::min((before - std::min(before, d_stub)) / sps, side + lead);
    input_buffer across(d_config, lateness);
    across.take(
        std::span(d_recent).last((symbols * sps + std::min(before, d_stub) + d_held) * antennas));
    const std::optional<double> nats = tracker.continuity(across, symbols, lead);
    d_log_odds = nats ? std::clamp(d_log_odds + *nats, -certain, certain) : 0;
    d_holding = false;
    return {d_log_odds > 0, std::span(d_recent).last(std::exchange(d_held, 0) * antennas)};
}

} // namespace gr::mlse::fading
