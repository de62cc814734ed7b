// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/symbol_timeline.h"

#include <array>
#include <cstring>
#include <utility>

namespace gr::mlse
{
namespace
{

/// The labels that may have been sent, each as the bits by which it differs from the likeliest.
struct label_odds {
    static constexpr std::size_t most_labels = 256;
    static constexpr float certain = 10; ///< A bit with this LLR is wrong once in 22,000.

    void take(const frame_symbol& symbol, const coded_bits& bits)
    {
        const unsigned width = symbol.plan.data->width;
        unsigned label = 0;
        float strongest = 0;
        count = 1;
        chances[0] = 1;
        for (unsigned i = 0; i < width; ++i) {
            const float llr = bits.belief(symbol.bit + i);
            label = 2 * label + unsigned(llr > 0);
            strongest = std::max(strongest, std::abs(llr));
            if (std::abs(llr) <= certain)
                split(1U << (width - 1 - i), doubt_of(llr));
        }
        likeliest = label ^ symbol.plan.flip;
        heard = strongest > 0;
    }

    void split(unsigned mask, float doubt)
    {
        for (std::size_t j = 0; j < count; ++j) {
            changes[count + j] = changes[j] ^ mask;
            chances[count + j] = chances[j] * doubt;
            chances[j] -= chances[count + j];
        }
        count *= 2;
    }

    unsigned likeliest = 0;
    bool heard = false;
    std::size_t count = 0;
    std::array<unsigned, most_labels> changes{};
    std::array<float, most_labels> chances{};
};

} // namespace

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
    const auto take = [means = out.means.data(), variances = out.variances.data(),
                       origin = symbols.first](std::int64_t k, const frame_symbol& symbol) {
        std::memcpy(&means[k - origin], &symbol.mean, sizeof(sample)); // One move, not two.
        variances[k - origin] = symbol.equalized ? sample(0, symbol.variance) : symbol.variance;
    };
    std::int64_t k = symbols.first;
    for (; k < std::min(first(), symbols.end); ++k)
        take(k, {});
    if (const std::int64_t held = std::min(end(), symbols.end); k < held)
        for (const frame_symbol& symbol : range(k, held))
            take(k++, symbol);
    for (; k < symbols.end; ++k)
        take(k, {});
}

double symbol_timeline::mean_variance(symbol_range symbols) const
{
    double sum = 0;
    for (std::int64_t k = symbols.first; k < symbols.end; ++k)
        sum += at(k).variance;
    return sum / double(std::max<std::int64_t>(symbols.size(), 1));
}

std::int64_t symbol_timeline::widest_gap(symbol_range symbols) const
{
    std::int64_t gap = 0, widest = 0;
    const std::int64_t from = std::clamp(symbols.first, first(), end());
    for (const frame_symbol& symbol : range(from, std::clamp(symbols.end, from, end()))) {
        if (symbol.is_known())
            widest = std::max(widest, std::exchange(gap, 0));
        else
            ++gap;
    }
    return std::max(widest, gap);
}

std::int64_t symbol_timeline::label_boundary(std::int64_t symbol) const
{
    while (at(symbol).plan.chip > 0)
        ++symbol;
    return symbol;
}

void symbol_timeline::soften(symbol_range symbols, std::int32_t section, const coded_bits& bits)
{
    label_odds odds;
    for (std::int64_t k = symbols.first; k < symbols.end; ++k) {
        frame_symbol& symbol = (*this)[k];
        if (symbol.section != section)
            continue;
        const alphabet& points = *symbol.plan.data;
        if (symbol.plan.chip == 0)
            odds.take(symbol, bits);
        if (points.variances[symbol.plan.chip] == 0)
            continue;
        const sample* chip = points.of_chip(symbol.plan.chip).data();
        sample mean;
        float power = 0;
        for (std::size_t j = 0; j < odds.count; ++j) {
            const sample point = chip[odds.likeliest ^ odds.changes[j]];
            mean += odds.chances[j] * point;
            power += odds.chances[j] * std::norm(point);
        }
        symbol.mean = mean * symbol.plan.value;
        symbol.variance = std::max(power - std::norm(mean), 1e-9F);
        symbol.equalized = odds.heard;
    }
}

} // namespace gr::mlse
