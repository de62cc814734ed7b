// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/symbol_timeline.h"

#include <array>

namespace gr::mlse
{

frame_symbol symbol_timeline::planned(const planned_symbol& plan)
{
    frame_symbol symbol;
    symbol.take_plan(plan);
    return symbol;
}

void symbol_timeline::gather(symbol_range symbols, soft_symbols& out) const
{
    out.first = symbols.first;
    out.means.resize(symbols.size());
    out.variances.resize(symbols.size());
    for (std::int64_t k = 0; k < symbols.size(); ++k) {
        const frame_symbol& symbol = at(symbols.first + k);
        out.means[k] = symbol.mean;
        out.variances[k] = symbol.equalized ? sample(0, symbol.variance) : symbol.variance;
    }
}

std::int64_t symbol_timeline::widest_gap(symbol_range symbols) const
{
    std::int64_t gap = 0, widest = 0;
    for (std::int64_t k = std::max(symbols.first, first()); k < std::min(symbols.end, end()); ++k) {
        gap = (*this)[k].is_known() ? 0 : gap + 1;
        widest = std::max(widest, gap);
    }
    return widest;
}

std::int64_t symbol_timeline::label_boundary(std::int64_t symbol) const
{
    while (at(symbol).plan.chip > 0)
        ++symbol;
    return symbol;
}

void symbol_timeline::soften(symbol_range symbols, std::int32_t section, const coded_bits& bits)
{
    constexpr float certain = 10;
    std::array<std::uint8_t, 256> labels{};
    std::array<float, 256> chances{};
    std::size_t count = 0; // The labels that may have been sent.
    bool heard = false;
    for (std::int64_t k = symbols.first; k < symbols.end; ++k) {
        frame_symbol& symbol = (*this)[k];
        if (symbol.section != section)
            continue;
        const alphabet& points = *symbol.plan.data;
        if (symbol.plan.chip == 0) {
            count = 1;
            labels[0] = symbol.plan.flip;
            chances[0] = 1;
            heard = false;
            for (unsigned i = 0; i < points.width; ++i) {
                const float llr = bits.belief(symbol.bit + i);
                const unsigned mask = 1U << (points.width - 1 - i);
                heard = heard || llr != 0;
                for (std::size_t j = 0; llr > 0 && j < count; ++j)
                    labels[j] ^= mask;
                if (std::abs(llr) > certain)
                    continue;
                const float doubt = doubt_of(llr);
                for (std::size_t j = 0; j < count; ++j) {
                    labels[count + j] = labels[j] ^ mask;
                    chances[count + j] = chances[j] * doubt;
                    chances[j] -= chances[count + j];
                }
                count *= 2;
            }
        }
        if (points.variances[symbol.plan.chip] == 0)
            continue;
        const std::span<const sample> chip = points.of_chip(symbol.plan.chip);
        sample mean;
        float power = 0;
        for (std::size_t j = 0; j < count; ++j) {
            mean += chances[j] * chip[labels[j]];
            power += chances[j] * std::norm(chip[labels[j]]);
        }
        symbol.mean = mean * symbol.plan.value;
        symbol.variance = std::max(power - std::norm(mean), 1e-9F);
        symbol.equalized = heard;
    }
}

} // namespace gr::mlse
