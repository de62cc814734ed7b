// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/channel_schedule.h"

#include <algorithm>

namespace gr::mlse
{

void channel_schedule::add(std::int64_t symbol, given_channel channel)
{
    if (!d_waiting.empty() && d_waiting.back().symbol == symbol)
        d_waiting.pop_back();
    d_waiting.push_back({symbol, std::move(channel)});
}

bool channel_schedule::reach(std::int64_t symbol)
{
    if (d_waiting.empty() || d_waiting.front().symbol > symbol)
        return false;
    for (; !d_waiting.empty() && d_waiting.front().symbol <= symbol; d_waiting.pop_front())
        d_now = std::move(d_waiting.front().channel);
    d_designs.clear();
    return true;
}

void channel_schedule::make_due()
{
    for (change& next : d_waiting)
        next.symbol = 0;
}

bool channel_schedule::is_abrupt(const change& next, const channel_setting& setting) const
{
    const std::vector<sample>&a = d_now.pulse, &b = next.channel.pulse;
    double moved = 0;
    for (std::size_t i = 0; i < std::max(a.size(), b.size()); ++i)
        moved += std::norm(complex_double(i < a.size() ? a[i] : 0) -
                           complex_double(i < b.size() ? b[i] : 0));
    constexpr double harmless = 0.02; // Of the squared gap: 11 dB under what causes an error.
    return moved > harmless * setting.constellation.gap_squared * d_now.energy;
}

const prefilter& channel_schedule::design(const channel_setting& setting, observation form,
                                          double noise, std::size_t most_ahead)
{
    constexpr std::size_t kept = 6;
    for (const auto& [its_noise, design] : d_designs)
        if (its_noise == noise)
            return design;
    if (d_designs.size() == kept)
        d_designs.pop_front();
    return d_designs.emplace_back(noise, d_now.design(setting, form, noise, most_ahead)).second;
}

} // namespace gr::mlse
