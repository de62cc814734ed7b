// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's branch metric, equations 21 and 43, for any pulse and delay profile.
#include "kernels/fading/allocation.h"
#include "kernels/fading/statistics_fit.h"

#include <algorithm>

namespace gr::mlse::fading
{
namespace
{

constexpr unsigned blocks_between_fits = 8;
/// A new table takes time to fill, and smaller changes than these make no difference to the errors.
constexpr double doppler_tolerance = 0.04, snr_tolerance_db = 0.7;

class table_metric final : public metric
{
public:
    explicit table_metric(const configuration& config)
        : d_config(config), d_allocation(config), d_candidate(config, config.order),
          d_fit(config, blocks_between_fits), d_rows(config.given.antennas)
    {
    }

    void assume(const statistics& channel) override
    {
        d_fit.assume(channel);
        d_in_use = channel;
        d_allocation.set(channel);
    }

    statistics measure() override { return d_fit.estimate(); }

    bool is_far_off() override { return d_fit.estimate().is_far_off(d_config); }

    void load(const block& in, const normalized_rows& rows, bool cold) override
    {
        d_first = in.first;
        d_normalized = &rows;
        for (std::size_t a = 0; a < rows.size(); ++a)
            prepare(rows[a], d_fit.estimate().cfo, d_rows[a]);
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
        return whiten_by(d_allocation.longest(), d_fit.estimate().cfo, row, along, over, out);
    }

    bool learn(path along, symbol_range over, std::span<const double> weights, bool afresh) override
    {
        const auto whiten_row = [&](const statistics& channel, std::size_t a,
                                    std::span<sample> out) {
            d_candidate.set(channel);
            return whiten_by(d_candidate, channel.cfo, (*d_normalized)[a], along, over, out);
        };
        if (!d_fit.learn(whiten_row, over.size(), weights, afresh))
            return false;
        const statistics& now = d_fit.estimate();
        if (!afresh &&
            std::abs(now.doppler - d_in_use.doppler) <= doppler_tolerance * d_in_use.doppler &&
            std::abs(now.snr_db - d_in_use.snr_db) <= snr_tolerance_db)
            return false;
        d_in_use = now;
        d_allocation.set(d_in_use);
        return true;
    }

private:
    std::size_t end_of(std::size_t k) const { return lead_samples + (k + 1) * d_config.sps; }
    std::size_t window_start(std::size_t k, const filter_table& table) const
    {
        return lead_samples + k * d_config.sps + 1 - table.length();
    }

    void prepare(std::span<const sample> row, double cfo, paired_samples& out) const
    {
        take_offset_off(row, cfo, d_config.sps, out.plain);
        out.pair();
    }

    double whiten_by(filter_table& table, double cfo, std::span<const sample> row, path along,
                     symbol_range over, std::span<sample> out)
    {
        prepare(row, cfo, d_scratch);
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

    const configuration& d_config;
    branch_ops d_ops = best_branch_ops();
    allocation d_allocation;
    filter_table d_candidate; ///< For the statistics that a fit tries.
    statistics_fit d_fit;
    statistics d_in_use;

    std::uint64_t d_first = 0;
    const normalized_rows* d_normalized = nullptr;
    std::vector<paired_samples> d_rows;
    paired_samples d_scratch;
};

} // namespace

std::unique_ptr<metric> make_table_metric(const configuration& config)
{
    return std::make_unique<table_metric>(config);
}

} // namespace gr::mlse::fading
