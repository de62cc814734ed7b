// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/hypothesis.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse::fading
{
namespace
{

constexpr unsigned blocks_averaged = 8;
/// With no noise, the innovations are only rounding. They count as at least this, at unit power.
constexpr double least_error = 0.01;

/// A block's innovations seldom stray beyond these times their usual power, unless something
/// changed.
constexpr double weakest_innovation = 0.55, strongest_innovation = 1.6;
/// The share of its weight that an earlier measurement of the DC offset keeps at the next.
constexpr double offset_memory = 0.8;
/// Symbols. A pulse that is not quite the one described leaves such an error in a block's timing.
constexpr double least_timing_error = 0.01;
/// Up to this share of doubtful symbols, a block still shows the timing to as many symbols.
constexpr double telling_doubt = 0.05;
constexpr float largest_sample = 1e6; ///< Once normalized. It keeps every cost finite.

float gain_for(double level) { return float(1 / std::sqrt(std::max(level, tiny * tiny))); }

} // namespace

double hypothesis::prediction_gain(double power, double error, double log_variance)
{
    return power > 0 ? std::max(std::log(power / (error + tiny)) - log_variance, 0.0) : 0;
}

hypothesis::hypothesis(const configuration& config)
    : d_config(&config), d_metric(make_metric(config)), d_antennas(config.given.antennas),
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
        d_antennas[a].offset = offsets[a] * d_config->dc_gain();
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
    antenna& one = d_antennas[a];
    if (one.level == 0)
        one.level = guess_level(in, a);
    const float gain = gain_for(one.level);
    const sample offset = one.offset;
    std::vector<sample>& row = (*d_rows)[a];
    row.resize(in.rows[a].size());
    std::ranges::transform(in.rows[a], row.begin(), [=](sample y) {
        const sample normalized = (y - offset) * gain;
        const float size = std::abs(normalized.real()) + std::abs(normalized.imag());
        return y != sample() && size < largest_sample ? normalized : sample();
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
    paths.run(in, *d_metric, std::min(most, d_config->max_survivors), !d_config->one_predictor());
    d_doubt = paths.doubt() / double(in.symbols);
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

bool hypothesis::innovation_is_off() const
{
    const auto silent = [](const antenna& one) { return one.block_power == 0; };
    return std::ranges::all_of(d_antennas, silent) ||
           std::ranges::any_of(d_antennas, [&](const antenna& one) {
               return !silent(one) &&
                      (one.error > strongest_innovation || one.error < weakest_innovation);
           });
}

bool hypothesis::has_slipped(const block& in)
{
    constexpr double farthest = 1.3; // Symbols. The widest profile that is searched ends before it.
    return std::abs(d_metric->centre_of_paths(d_path, judged(in)).value_or(0)) > farthest;
}

std::optional<drift_measurement> hypothesis::timing_error(const block& in)
{
    const symbol_range over = judged(in);
    const std::optional<double> centre = d_metric->centre_of_paths(d_path, over);
    if (!centre)
        return step_in_timing(in);
    // The centre moves about within the spread as the paths fade, and a slow fade outlasts a block.
    const statistics channel = measure();
    const double blocks_in_fade =
        1 / (std::max(channel.doppler, least_doppler) * double(block_symbols));
    // Within a block, a cycle of the Doppler holds about four independent looks at the centre.
    const double share = blocks_in_fade * std::clamp(blocks_in_fade, 1.0 / 4, 1.0);
    return drift_measurement{double(over.begin + over.end) / 2, *centre,
                             least_timing_error * least_timing_error +
                                 channel.spread * channel.spread * share};
}

// A Gauss-Newton step towards the greatest prediction gain. The innovations alone would do at a
// high SNR, but at a low one they are least where the signal is weakest.
std::optional<drift_measurement> hypothesis::step_in_timing(const block& in)
{
    const symbol_range over = judged(in);
    const std::size_t first = lead_samples + over.begin * d_config->sps,
                      count = over.size() * d_config->sps;
    double gradient = 0, curvature = 0;
    for (std::size_t a = 0; a < in.slopes.size(); ++a) {
        const antenna& one = d_antennas[a];
        if (one.block_power == 0)
            continue;
        d_probe.resize(in.slopes[a].size());
        offset_and_scale(in.slopes[a], d_probe.data(), 0, gain_for(one.level), largest_sample);
        d_response.resize(count);
        d_metric->whiten(a, d_probe, d_path, over, d_response);
        const std::span row = std::span((*d_rows)[a]).subspan(first, count);
        const double error = std::max<double>(energy(one.innovations), one.error * double(count));
        gradient += inner(row, &d_probe[first]).real() / (energy(row) + tiny) -
                    inner(one.innovations, d_response.data()).real() / error;
        curvature += energy(d_response) / error;
    }
    if (!(curvature > 0) || !std::isfinite(gradient + curvature))
        return {};
    // Wrong decisions agree with a wrong clock, so doubtful ones tell less than they seem to.
    const double unsure = least_timing_error + d_doubt * d_doubt / telling_doubt;
    return drift_measurement{double(over.begin + over.end) / 2, gradient / curvature,
                             1 / (2 * curvature * double(count)) + unsure * unsure};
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
               (one.error + tiny);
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
    d_probe.assign(in.rows[a].size(), 1);
    d_response.resize(one.innovations.size());
    d_metric->whiten(a, d_probe, d_path, judged(in), d_response);
    const complex_double match = inner(one.innovations, d_response.data());
    const double samples = double(d_response.size());
    const double trust = samples / (energy(one.innovations) * one.level + tiny * tiny);
    // The added term holds the offset still when the model cannot tell it from the signal.
    const double weight = trust * (energy(d_response) + samples / one.block_power);
    one.offset_weight = weight + (afresh ? 0 : offset_memory * one.offset_weight);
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
        if (d_blocks <= blocks_averaged || d_blocks % blocks_averaged == 0)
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
    std::ranges::transform(d_antennas, result.begin(),
                           [&](const antenna& one) { return one.offset / d_config->dc_gain(); });
    return result;
}

double hypothesis::power() const
{
    return std::ranges::max_element(d_antennas, {}, &antenna::power)->power;
}

} // namespace gr::mlse::fading
