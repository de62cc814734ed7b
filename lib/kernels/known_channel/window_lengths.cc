// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/window_lengths.h"

#include "core/check.h"
#include "core/round_up.h"
#include "kernels/known_channel/edge.h"

namespace gr::mlse
{
namespace
{

/// A flowgraph that compares the output with its source stalls if a block holds back more than the
/// source's buffer, which by default has 8191 complex items. This leaves some for other blocks.
constexpr std::int64_t default_max_delay = 7168;

std::int64_t least_lookahead(const window_search& search)
{
    return round_up(std::int64_t(search.held()), search.step());
}

} // namespace

window_lengths::window_lengths(const window_search& search, const given_channel& channel,
                               const channel_setting& setting)
{
    const prefilter& design = search.design();
    if (channel.memory > 0 && ends_exactly(search, channel, setting.sps))
        open_metrics = terminal_metrics(channel, setting, channel.memory, setting.sps);
    else
        reach = design.model.memory() + (std::int64_t(design.filter.ahead()) - 1) / setting.sps;

    const detector_needs needs = search.needs();
    const std::int64_t step = search.step(), least = least_lookahead(search);
    lookahead = std::max(round_up(std::int64_t(needs.lookahead), step), least);
    commit = std::max(std::int64_t(needs.batch - std::min(needs.batch, needs.lead_in)) - lookahead,
                      lookahead + step);
    const std::int64_t room = setting.max_delay.value_or(default_max_delay) - reach;
    lookahead =
        std::max(std::min(lookahead, (room - std::max(step, room / 4)) / step * step), least);
    commit = std::min(commit, room - lookahead);
    commit = std::max(commit / step, std::int64_t(1)) * step;
}

bool ends_exactly(const window_search& search, const given_channel& channel, unsigned sps)
{
    return channel.is_exact(search.engine().form()) && !channel.pulse.empty() &&
           channel.span(sps) <= channel.memory + 1 &&
           search.engine().needs().takes_terminal_metrics;
}

std::size_t most_ahead(const channel_setting& setting)
{
    return std::max<std::size_t>(1,
                                 setting.max_delay.value_or(default_max_delay) / 3 * setting.sps);
}

void check_delay(const window_search& search, const given_channel& channel,
                 const channel_setting& setting)
{
    if (!setting.max_delay)
        return;
    const std::int64_t step = search.step();
    const std::int64_t fixed = channel.memory + std::max(least_lookahead(search), step) + step;
    const auto span = std::int64_t(std::max<std::size_t>(channel.span(setting.sps), 1));
    const std::int64_t least = std::max(
        fixed + span - 1, channel.is_exact(search.engine().form()) ? 0 : (3 * fixed + 1) / 2);
    require(*setting.max_delay >= least,
            "max_delay must be at least " + std::to_string(least) + " symbols for this channel");
}

} // namespace gr::mlse
