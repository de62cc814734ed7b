// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/packet_boundary.h"

#include "core/round_up.h"
#include "dsp/vector_ops.h"
#include "kernels/known_channel/edge.h"

#include <algorithm>
#include <cmath>

namespace gr::mlse
{
namespace
{

/// Nats. The past counts for no more, so one clear boundary overrules it.
constexpr double certain = 6;

/// A symbol with less of its pulse's energy than this in its own period is lost in a cut after it.
constexpr float least_share = 0.01F;

} // namespace

std::int64_t packet_boundary::symbols_before() const
{
    return round_up(std::int64_t(d_channels.now().span(d_setting.sps)) + 2, d_search.step());
}

// A wrong state of a code shows within three constraint lengths.
std::int64_t packet_boundary::symbols_after() const
{
    return std::int64_t(d_channels.latest().span(d_setting.sps)) + 4 +
           3 * bits_for(d_search.graph().nodes(0)) * d_search.step();
}

bool packet_boundary::goes_on(std::int64_t boundary)
{
    const std::int64_t sps = d_setting.sps, from = d_search.done(), stop = d_input.end();
    const auto search = [&](std::span<const sample> samples, std::int64_t first,
                            std::int64_t change, std::span<const sample> past,
                            unsigned code_state) {
        std::vector<std::int16_t> pins;
        d_search.frame({}).known_indices({first, first + round_up(std::ssize(samples), sps) / sps},
                                         pins);
        const auto pulse_at = [&](std::size_t n) {
            return std::span<const sample>(
                (std::int64_t(n) < change ? d_channels.now() : d_channels.latest()).pulse);
        };
        return edge_residual({samples, d_setting.sps, pulse_at, past, pins,
                              d_search.design().model.noise * d_channels.now().energy,
                              d_search.graph(), code_state},
                             d_setting.constellation.points);
    };
    const std::vector<sample> past =
        d_search.points(from - symbols_before() - symbols_after(), from);
    const std::int64_t first = std::min(from * sps, boundary), old = boundary - first;
    const std::span<const sample> both = d_input.read(first, stop, stop);
    const double unbroken = search(both, from, old, past, d_search.code_state(from));
    const double broken =
        search(both.first(std::size_t(old)), from, old, past, d_search.code_state(from)) +
        search(d_input.tail_from(boundary).read(0, stop - boundary, stop - boundary), 0, 0, {}, 0);
    // Each case is taken at the noise that suits it best.
    const double rounding = 1e-6 * d_channels.now().energy;
    return add_evidence(double(both.size()) *
                        std::log((broken + rounding) / (unbroken + rounding)));
}

bool packet_boundary::goes_on(std::int64_t end, residual_probe& probe)
{
    constexpr std::int64_t most_before = 32, least_before = 8; // Symbols that show the noise.
    const std::int64_t reach = probe.reach(),
                       before = std::min<std::int64_t>(most_before, end - d_search.done() - reach);
    if (reach == 0 || before < least_before)
        return d_log_odds > 0;
    probe.run({end - reach - before, end}, d_input.end());
    // Noise alone passes this about once in 10,000 packets.
    constexpr double outlier = 10;
    constexpr double rounding = 1e-4; // What a filter leaves of a signal with no noise.
    // A cut is nearly proof, while its absence says little.
    constexpr double cut_share = 0.75, uncut_share = 0.1;
    const bool cut = probe.sums(std::size_t(before), std::size_t(reach)).mean_residual() >
                     outlier * probe.sums(0, std::size_t(before)).mean_residual() + rounding;
    add_evidence(cut ? cut_share * certain : -uncut_share * certain);
    d_log_odds = std::max(d_log_odds, 0.0);
    return cut;
}

bool packet_boundary::add_evidence(double nats)
{
    d_log_odds = std::clamp(d_log_odds + nats, -certain, certain);
    constexpr double tie = 0.01;
    return d_log_odds > tie; // A tie, as on a flat channel, goes to what the tag says.
}

bool packet_boundary::is_ignored() const
{
    const std::span<const sample> pulse = d_channels.latest().pulse;
    return d_log_odds >= certain &&
           (pulse.empty() ||
            energy(pulse.first(std::min<std::size_t>(d_setting.sps, pulse.size()))) <
                least_share * energy(pulse));
}

} // namespace gr::mlse
