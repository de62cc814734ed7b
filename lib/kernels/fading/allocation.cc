// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/allocation.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::fading
{
namespace
{

/// Equation 35, between exponential densities of means 1 and `eta`, at the paper's exponent.
double chernoff_distance(double eta)
{
    constexpr double exponent = 0.9;
    return (1 - exponent) * std::log(eta) + std::log(exponent + (1 - exponent) / eta);
}

/// Equation 36. The paper gives no constants; these reach its savings on its four links.
double paper_margin(double eta, unsigned antennas)
{
    return 6 + 7.0 * antennas + 180 * chernoff_distance(std::max(eta, 1.0)) / antennas;
}

} // namespace

allocation::allocation(const configuration& config) : d_config(config)
{
    if (config.given.pruning == pruning_rule::asa)
        for (unsigned order = 2; order < config.order; order += 2)
            d_tables.emplace_back(config, order);
    d_tables.emplace_back(config, config.order);
    d_level = d_tables.size() - 1;
}

void allocation::set(const statistics& channel)
{
    for (filter_table& table : d_tables)
        d_rule_stale = table.set(channel) || d_rule_stale;
}

void allocation::load(std::span<const paired_samples> rows, bool trial)
{
    d_adapts = d_config.adaptive_margin() && !trial;
    if (!d_adapts) {
        d_level = d_tables.size() - 1;
        d_margin = fixed_margin(d_config);
        d_rule_stale = true;
        return;
    }
    if (d_rule_stale)
        derive_rule();
    const std::size_t count = rows[0].plain.size();
    d_energy.assign(count + 1, 0);
    for (const paired_samples& row : rows)
        for (std::size_t i = 0; i < count; ++i)
            d_energy[i + 1] += std::norm(row.plain[i]);
    std::partial_sum(d_energy.begin(), d_energy.end(), d_energy.begin());
    // One loud block must not shrink the margins of those that follow.
    constexpr std::size_t blocks_averaged = 16;
    constexpr double loudest = 4, quietest = 1e-3; // Times the mean so far, and the model's level.
    const double power = d_energy.back() / double(count);
    d_blocks = std::min<std::size_t>(d_blocks + 1, blocks_averaged);
    const double bounded =
        d_blocks == 1 ? power : std::min(power, loudest * d_mean_power + quietest);
    d_mean_power += (bounded - d_mean_power) / double(d_blocks);
}

void allocation::derive_rule()
{
    double eta = 1;
    d_distances.clear();
    for (const filter_table& table : d_tables) {
        eta = table.wrong_digit_energy();
        d_distances.push_back(table.span() * (eta - 1));
    }
    d_margin = float(d_config.given.threshold.value_or(paper_margin(eta, d_config.given.antennas)));
    d_rule_stale = false;
}

std::uint64_t allocation::state_mask() const
{
    const bool fused = d_level + 1 < d_tables.size();
    const unsigned whole = std::max(d_tables[d_level].digits(), 1U) - 1;
    return d_config.mask(fused ? std::min(whole, d_config.memory) : d_config.memory);
}

float allocation::relative_power(std::size_t end, std::size_t level) const
{
    const std::size_t window = d_tables[level].order() + 1;
    const double energy = d_energy[end] - d_energy[end - window];
    return float(energy / (double(window) * d_mean_power + tiny));
}

float allocation::margin(std::size_t end) const
{
    return d_adapts ? d_margin * relative_power(end, d_level) : d_margin;
}

void allocation::observe(std::size_t end, std::size_t survivors)
{
    if (!d_adapts)
        return;
    const auto [last, before] = d_survivors;
    d_survivors = {survivors, last};
    const auto distance = [&](std::size_t level) {
        return d_distances[level] * relative_power(end, level);
    };
    if (survivors == 1 && last == 1) {
        d_level -= d_level > 0 ? 1 : 0;
    } else if (survivors >= last && last >= before && last != 1 && d_level + 1 < d_tables.size() &&
               distance(d_level + 1) > distance(d_level)) {
        ++d_level;
    }
}

} // namespace gr::mlse::fading
