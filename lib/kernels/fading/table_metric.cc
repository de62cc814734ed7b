// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's branch metric, equations 21 and 43, for any pulse and delay profile.
#include "kernels/fading/allocation.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse::fading
{
namespace
{

class table_metric final : public metric
{
public:
    explicit table_metric(const configuration& config)
        : d_config(config), d_allocation(config), d_candidate(config, config.order),
          d_rows(config.given.antennas)
    {
    }

    void assume(const statistics& channel) override
    {
        d_estimate = d_in_use = channel;
        d_allocation.set(channel);
        d_blocks = 0;
    }

    statistics measure() override { return d_estimate; }

    bool is_far_off() override { return d_estimate.is_far_off(d_config); }

    void load(const block& in, const normalized_rows& rows, bool cold) override
    {
        d_first = in.first;
        d_normalized = &rows;
        for (std::size_t a = 0; a < rows.size(); ++a)
            take_offset_off(rows[a], d_estimate.cfo, d_rows[a]);
        d_allocation.load(d_rows, cold);
    }

    step_rule extend(std::size_t k, std::span<const survivor> from, float* costs) override
    {
        filter_table& table = d_allocation.current();
        const std::size_t sps = d_config.sps, window = window_start(k, table);
        const std::uint64_t sent = d_first + k + 1;
        for (const survivor& one : from) {
            for (unsigned digit = 0; digit < d_config.alphabet; ++digit) {
                const std::uint64_t word = one.history << d_config.bits | digit;
                const auto found = sent < table.span() ? table.at_start(word, sent) : table[word];
                float cost = one.cost;
                for (const paired_samples& row : d_rows)
                    cost += found.log_variance +
                            d_ops.window_energy(found.filters, table.length(), sps, row, window);
                *costs++ = cost;
            }
        }
        const std::size_t each = d_config.alphabet * sps * d_rows.size() * (table.order() + 1);
        return {d_allocation.state_mask(), d_allocation.margin(end_of(k)),
                unsigned(from.size() * each)};
    }

    void advance(std::size_t k, std::span<const survivor> kept) override
    {
        d_allocation.observe(end_of(k), kept.size());
    }

    std::size_t reach() const override { return d_candidate.span() + 2; }

    double whiten(unsigned /*antenna*/, std::span<const sample> row, path along, symbol_range over,
                  std::span<sample> out) override
    {
        return whiten_by(d_allocation.longest(), d_estimate.cfo, row, along, over, out);
    }

    bool learn(path along, symbol_range over, std::span<const double> weights, bool afresh) override
    {
        const cost_function cost = [&](const statistics& channel) {
            return neg_log_likelihood_of(channel, along, over, weights);
        };
        d_blocks = afresh ? 1 : d_blocks + 1;
        if (afresh) {
            d_estimate = d_estimate.with_given(d_config);
            scan_offsets(cost);
            converge(d_estimate, d_config, cost, reach_of_fit());
        } else if (d_blocks <= 4 || d_blocks % 8 == 0) {
            improve(d_estimate, d_config, cost, std::max(1 / double(d_blocks), 0.2),
                    reach_of_fit());
        } else {
            return false;
        }
        // A new table takes time to fill, and a small change would make no difference.
        if (afresh || std::abs(d_estimate.doppler - d_in_use.doppler) > 0.04 * d_in_use.doppler ||
            std::abs(d_estimate.snr_db - d_in_use.snr_db) > 0.7) {
            d_in_use = d_estimate;
            d_allocation.set(d_in_use);
            return true;
        }
        return false;
    }

private:
    std::size_t end_of(std::size_t k) const { return lead_samples + (k + 1) * d_config.sps; }
    std::size_t window_start(std::size_t k, const filter_table& table) const
    {
        return lead_samples + k * d_config.sps + 1 - table.length();
    }

    void take_offset_off(std::span<const sample> row, double cfo, paired_samples& out) const
    {
        out.plain.assign(row.begin(), row.end());
        if (cfo != 0)
            rotate(out.plain, 0, -2 * std::numbers::pi * cfo / d_config.sps);
        out.pair();
    }

    double whiten_by(filter_table& table, double cfo, std::span<const sample> row, path along,
                     symbol_range over, std::span<sample> out)
    {
        take_offset_off(row, cfo, d_scratch);
        const std::size_t sps = d_config.sps;
        double log_variance = 0;
        for (std::size_t k = over.begin; k < over.end; ++k) {
            const filter_table::entry found = table[along[k].history];
            log_variance += found.log_variance;
            d_ops.window_outputs(found.filters, table.length(), d_scratch, window_start(k, table),
                                 out.subspan((k - over.begin) * sps, sps));
        }
        return log_variance / double(out.size());
    }

    /// Along a path, with each antenna at the level that suits it best.
    double neg_log_likelihood_of(const statistics& channel, path along, symbol_range over,
                                 std::span<const double> weights)
    {
        d_candidate.set(channel);
        d_innovations.resize(over.size() * d_config.sps);
        double sum = 0;
        for (std::size_t a = 0; a < d_rows.size(); ++a) {
            if (weights[a] == 0)
                continue;
            sum +=
                whiten_by(d_candidate, channel.cfo, (*d_normalized)[a], along, over, d_innovations);
            sum += std::log(typical_power(d_innovations) + 1e-30);
        }
        return sum;
    }

    /// An offset that has come to the bound is followed beyond it, where it shows that it is too
    /// far.
    double reach_of_fit() const
    {
        const double usual = offset_reach(d_config);
        return d_config.psk && usual > 0 && std::abs(d_estimate.cfo) > 0.999 * usual
                   ? widest_reach(d_config)
                   : usual;
    }

    void scan_offsets(const cost_function& cost)
    {
        constexpr int each_side = 4;
        statistics candidate = d_estimate;
        double least = cost(candidate);
        for (int n = -each_side; n <= each_side && d_config.given.max_cfo > 0; ++n) {
            candidate.cfo = d_config.given.max_cfo * n / each_side;
            if (const double found = cost(candidate); found < least) {
                least = found;
                d_estimate = candidate;
            }
        }
        // A wide spectrum can stand in for a far offset, so each of those is tried with a narrow
        // one.
        constexpr double spacing = 0.025, handicap = 0.1;
        const int far =
            d_config.psk && d_config.given.max_cfo > 0 ? int(0.5 / d_config.alphabet / spacing) : 0;
        candidate.doppler =
            d_config.given.doppler.value_or(std::min(candidate.doppler, 2 * spacing));
        for (int n = -far; n <= far; ++n) {
            candidate.cfo = spacing * n;
            if (!candidate.is_far_off(d_config))
                continue;
            if (const double found = cost(candidate) + handicap; found < least) {
                least = found;
                d_estimate = candidate;
            }
        }
    }

    const configuration& d_config;
    branch_ops d_ops = best_branch_ops();
    allocation d_allocation;
    filter_table d_candidate; ///< For the statistics that a fit tries.
    statistics d_estimate, d_in_use;
    std::size_t d_blocks = 0; ///< Learned from.

    std::uint64_t d_first = 0;
    const normalized_rows* d_normalized = nullptr;
    std::vector<paired_samples> d_rows;
    paired_samples d_scratch;
    std::vector<sample> d_innovations;
};

} // namespace

std::unique_ptr<metric> make_table_metric(const configuration& config)
{
    return std::make_unique<table_metric>(config);
}

} // namespace gr::mlse::fading
