// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/trust_map.h"

#include <algorithm>
#include <cmath>

namespace gr::mlse
{

void trust_map::put(symbol_range symbols, double error_rate, double llr_scale)
{
    if (symbols.empty())
        return;
    d_scratch.clear();
    while (!d_stretches.empty() && d_stretches.back().symbols.end > symbols.first) {
        d_scratch.push_back(d_stretches.back());
        d_stretches.pop_back();
    }
    if (!d_scratch.empty() && d_scratch.back().symbols.first < symbols.first) {
        d_stretches.push_back(d_scratch.back());
        d_stretches.back().symbols.end = symbols.first;
    }
    d_stretches.push_back({symbols, error_rate, llr_scale});
    for (auto later = d_scratch.rbegin(); later != d_scratch.rend(); ++later)
        if (later->symbols.end > symbols.end) {
            later->symbols.first = std::max(later->symbols.first, symbols.end);
            d_stretches.push_back(*later);
        }
}

std::int64_t trust_map::erased(std::int64_t before) const
{
    std::int64_t count = 0;
    for (const stretch& part : d_stretches)
        count += part.llr_scale == 0 && part.symbols.end <= before ? part.symbols.size() : 0;
    return count;
}

std::optional<std::int64_t> trust_map::first_slip() const
{
    if (d_slips.empty())
        return {};
    return std::ranges::min(d_slips, {}, &slip::symbol).symbol;
}

void trust_map::forget_slips(std::int64_t from)
{
    std::erase_if(d_slips, [&](const slip& doubt) { return doubt.symbol >= from; });
}

void trust_map::truncate(std::int64_t symbol)
{
    std::erase_if(d_stretches, [&](const stretch& part) { return part.symbols.first >= symbol; });
    if (!d_stretches.empty())
        d_stretches.back().symbols.end = std::min(d_stretches.back().symbols.end, symbol);
}

const std::vector<llr_fade>& trust_map::release(std::int64_t end)
{
    d_fades.clear();
    std::ranges::sort(d_slips, {}, &slip::symbol);
    for (stretch& held : d_stretches) {
        const auto release_to = [&](std::int64_t symbol) {
            stretch part = held;
            part.symbols.end = std::min({symbol, end, held.symbols.end});
            if (part.symbols.empty())
                return;
            release(part);
            held.symbols.first = part.symbols.end;
        };
        for (const slip& doubt : d_slips)
            release_to(doubt.symbol);
        release_to(end);
    }
    std::erase_if(d_stretches, [](const stretch& part) { return part.symbols.empty(); });
    // In a long frame, the likeliest of those already passed stands for them all.
    while (d_slips.size() > 1 && d_slips[1].symbol < end) {
        d_slips[0].probability = std::max(d_slips[0].probability, d_slips[1].probability);
        d_slips.erase(d_slips.begin() + 1);
    }
    return d_fades;
}

/// After a slip, half the bits are wrong.
void trust_map::release(const stretch& part)
{
    constexpr double memory = 1 << 20;
    double slipped = 0;
    for (const slip& doubt : d_slips)
        if (doubt.symbol <= part.symbols.first)
            slipped = std::max(slipped, doubt.probability);
    const auto count = double(part.symbols.size());
    d_released = std::min(d_released + count, std::max(memory, count));
    d_error_rate +=
        count / d_released * (part.error_rate * (1 - slipped) + slipped / 2 - d_error_rate);
    if (slipped > 0)
        d_fades.push_back({part.symbols, float(part.llr_scale), float(std::log(2 / slipped - 1))});
    else if (part.llr_scale != 1)
        d_fades.push_back({part.symbols, float(part.llr_scale)});
}

double trust_map::error_estimate() const
{
    if (d_released > 0)
        return d_error_rate;
    double symbols = 0, errors = 0;
    for (const stretch& part : d_stretches) {
        symbols += double(part.symbols.size());
        errors += double(part.symbols.size()) * part.error_rate;
    }
    return errors / std::max(symbols, 1.0);
}

void trust_map::clear()
{
    d_stretches.clear();
    d_slips.clear();
    d_error_rate = d_released = 0;
}

} // namespace gr::mlse
