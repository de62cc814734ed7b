// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/hypothesis.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse::fading
{
namespace
{

constexpr std::size_t fewest_judged = 32;
constexpr unsigned blocks_averaged = 8;
/// With no noise, the innovations are only rounding. They count as at least this, at unit power.
constexpr double least_error = 0.01;

/// Nats per sample by which a model beats white noise, or 0.
double prediction_gain(double power, double error, double log_variance)
{
    return power > 0 ? std::max(std::log(power / (error + 1e-30)) - log_variance, 0.0) : 0;
}

} // namespace

hypothesis::hypothesis(const configuration& config)
    : d_config(&config),
      d_metric(config.one_predictor ? make_predictor_metric(config) : make_table_metric(config)),
      d_antennas(config.given.antennas),
      d_rows(std::make_unique<normalized_rows>(d_antennas.size()))
{
    assume(statistics().with_given(config), offsets());
}

void hypothesis::assume(const statistics& channel, std::span<const sample> offsets)
{
    d_metric->assume(channel);
    d_blocks = 0;
    for (std::size_t a = 0; a < d_antennas.size(); ++a) {
        d_antennas[a] = {};
        d_antennas[a].offset = offsets[a];
    }
}

double hypothesis::guess_level(const block& in, std::size_t a) const
{
    const std::size_t sps = d_config->sps;
    std::vector<sample> valid;
    for (const sample y : std::span(in.rows[a]).subspan(lead_samples))
        if (y != sample())
            valid.push_back(y - d_antennas[a].offset);
    return valid.empty() ? 0 : typical_power(valid) * double(sps);
}

void hypothesis::normalize(const block& in, std::size_t a)
{
    constexpr float largest = 1e6; // It keeps every cost finite.
    antenna& one = d_antennas[a];
    if (one.level == 0)
        one.level = guess_level(in, a);
    const auto gain = float(1 / std::sqrt(std::max(one.level, 1e-36)));
    const sample offset = one.offset;
    std::vector<sample>& row = (*d_rows)[a];
    row.resize(in.rows[a].size());
    std::ranges::transform(in.rows[a], row.begin(), [=](sample y) {
        const sample normalized = (y - offset) * gain;
        const float size = std::abs(normalized.real()) + std::abs(normalized.imag());
        return y != sample() && size < largest ? normalized : sample();
    });
}

symbol_range hypothesis::judged(const block& in) const
{
    return {std::min(in.valid_begin + d_metric->reach(), in.valid_end), in.valid_end};
}

bool hypothesis::can_judge(const block& in) const { return judged(in).size() >= fewest_judged; }

void hypothesis::explain(const block& in, search& paths, std::size_t most, bool cold)
{
    for (std::size_t a = 0; a < d_antennas.size(); ++a)
        normalize(in, a);
    d_metric->load(in, *d_rows, cold);
    paths.rewind();
    paths.run(in, *d_metric, most);
    d_path = paths.best_path().last(in.symbols);
    for (std::size_t a = 0; a < d_antennas.size() && can_judge(in); ++a)
        judge(a, judged(in));
}

void hypothesis::judge(std::size_t a, symbol_range over)
{
    antenna& one = d_antennas[a];
    const std::span<const sample> row = (*d_rows)[a];
    const std::size_t sps = d_config->sps;
    one.innovations.resize(over.size() * sps);
    one.log_variance = d_metric->whiten(a, row, d_path, over, one.innovations);
    one.block_power =
        typical_power(row.subspan(lead_samples + over.begin * sps, over.size() * sps));
    one.error = std::max(typical_power(one.innovations), least_error * one.block_power);
}

double hypothesis::neg_log_likelihood() const
{
    double sum = 0;
    unsigned live = 0;
    for (const antenna& one : d_antennas) {
        if (one.block_power > 0) {
            sum += std::log(one.level * one.error) + one.log_variance;
            ++live;
        }
    }
    return live > 0 ? sum / live : std::numeric_limits<double>::infinity();
}

double hypothesis::log_likelihood_ratio() const
{
    double sum = 0;
    for (const antenna& one : d_antennas)
        sum += prediction_gain(one.block_power, one.error, one.log_variance);
    // Slicing the phase of any steady signal into M parts leaves an error of (pi / M)^2 / 3.
    const double size = d_config->alphabet, by_slicing = 3 * std::pow(size / std::numbers::pi, 2);
    return sum * d_config->sps - std::log(std::max(size, d_config->psk ? by_slicing : 0));
}

bool hypothesis::fills(const block& in) const
{
    if (std::size_t(std::ranges::count(in.depth, 0)) > fewest_judged)
        return false;
    const symbol_range over = judged(in);
    const std::size_t sps = d_config->sps, count = fewest_judged * sps;
    const auto holds_signal = [&](std::size_t first) {
        double gain = 0, error = 0, usual_error = 0;
        for (std::size_t a = 0; a < d_antennas.size(); ++a) {
            const antenna& one = d_antennas[a];
            const sample* const row = &(*d_rows)[a][lead_samples + over.begin * sps];
            const double here = energy({&one.innovations[first], count});
            gain += prediction_gain(energy({row + first, count}), here, one.log_variance);
            error += here;
            usual_error += one.error * double(count);
        }
        // A fade has little gain too, but it leaves the innovations as they were.
        const double needed = error > 2 * usual_error ? 1.5 : 0.25;
        return gain * double(sps) > needed * std::log(d_config->alphabet);
    };
    return holds_signal(0) && holds_signal(over.size() * sps - count);
}

bool hypothesis::innovation_is_off() const
{
    const auto silent = [](const antenna& one) { return one.block_power == 0; };
    return std::ranges::all_of(d_antennas, silent) ||
           std::ranges::any_of(d_antennas, [&](const antenna& one) {
               return !silent(one) && (one.error > 1.6 || one.error < 0.55);
           });
}

// Steps halfway between the points leave a mean squared phase error of (pi / M)^2 / 4. Gaussian
// phase noise of two thirds of that spoils 1.4% of the symbols.
bool hypothesis::has_other_steps(const block& in) const
{
    const double most = std::pow(std::numbers::pi / d_config->alphabet, 2) / 6;
    if (std::ranges::any_of(d_antennas, [&](const antenna& one) {
            return std::exp(-prediction_gain(one.block_power, one.error, one.log_variance)) < most;
        }))
        return false;
    double share = 0, live = 0;
    for (std::size_t a = 0; a < d_antennas.size(); ++a) {
        if (d_antennas[a].block_power > 0) {
            share +=
                d_metric->phase_share((*d_rows)[a], d_path, judged(in), d_antennas[a].innovations);
            ++live;
        }
    }
    return share > 0.62 * live;
}

std::optional<double> hypothesis::innovation_at(const block& in, symbol_range symbols) const
{
    const symbol_range over = judged(in);
    if (!can_judge(in) || symbols.begin < over.begin || symbols.end > over.end)
        return {};
    const std::size_t sps = d_config->sps;
    double sum = 0;
    for (const antenna& one : d_antennas)
        sum += energy(std::span(one.innovations)
                          .subspan((symbols.begin - over.begin) * sps, symbols.size() * sps)) /
               (one.error + 1e-30);
    return sum / double(d_antennas.size() * symbols.size() * sps);
}

void hypothesis::accept_levels()
{
    for (antenna& one : d_antennas) {
        one.level *= one.block_power > 0 ? one.error : 0;
        one.blocks = 0;
    }
}

// The mean of the samples would be an estimate as noisy as the signal is strong. What a constant
// adds to the innovations is known, and they hold only the noise beside it.
void hypothesis::follow_offset(const block& in, std::size_t a, bool afresh)
{
    antenna& one = d_antennas[a];
    d_constant.assign(in.rows[a].size(), 1);
    d_response.resize(one.innovations.size());
    d_metric->whiten(a, d_constant, d_path, judged(in), d_response);
    const complex_double match = inner(one.innovations, d_response.data());
    const double samples = double(d_response.size());
    const double trust = samples / (energy(one.innovations) * one.level + 1e-300);
    // The added term holds the offset still when the model cannot tell it from the signal.
    const double weight = trust * (energy(d_response) + samples / one.block_power);
    one.offset_weight = weight + (afresh ? 0 : 0.8 * one.offset_weight);
    one.offset += sample(match * std::sqrt(one.level) * trust / one.offset_weight);
}

void hypothesis::learn(const block& in, bool afresh)
{
    d_blocks = afresh ? 1 : d_blocks + 1;
    std::vector<double> weights(d_antennas.size());
    for (std::size_t a = 0; a < d_antennas.size(); ++a) {
        const antenna& one = d_antennas[a];
        if (one.block_power == 0)
            continue;
        // A block with a burst of interference counts for as little as it deserves.
        weights[a] =
            1 / std::max(energy(one.innovations) / double(one.innovations.size()), one.error);
        if (d_blocks <= 8 || d_blocks % 8 == 0)
            follow_offset(in, a, afresh);
    }
    const bool changed = d_metric->learn(d_path, judged(in), weights, afresh);
    for (std::size_t a = 0; a < d_antennas.size(); ++a) {
        antenna& one = d_antennas[a];
        if (one.block_power == 0)
            continue;
        one.blocks = afresh ? 1 : std::min(one.blocks + 1, blocks_averaged);
        one.power += (one.block_power * one.level - one.power) / one.blocks;
        const double before = one.error;
        if (changed)
            judge(a, judged(in));
        one.level *= (1 + (before - 1) / one.blocks) * one.error / before;
    }
}

std::vector<sample> hypothesis::offsets() const
{
    std::vector<sample> result(d_antennas.size());
    std::ranges::transform(d_antennas, result.begin(), &antenna::offset);
    return result;
}

double hypothesis::power() const
{
    return std::ranges::max_element(d_antennas, {}, &antenna::power)->power;
}

} // namespace gr::mlse::fading
