// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/path_fit.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <array>
#include <bit>
#include <numbers>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{

/// Noise makes a group of rows so much louder once in 1e7.
constexpr float outburst = 3;
// The other thresholds with no derivation are empirical. benchmarks/shortwave.py shows their
// effect.
/// Nats against each step of the spread, so that it does not wander.
constexpr double inertia = 0.7;

} // namespace

path_fit::path_fit(const signal_model& signal)
    : d_sps(signal.sps), d_band_filter(d_sps), d_samples(d_sps), d_residual(d_sps)
{
    const std::vector<float>& pulse = signal.shapes[0];
    const std::size_t half = pulse.size() / 2, reach = (half + d_sps - 1) / d_sps;
    for (std::vector<float>& filter : d_band_filter)
        filter.resize(2 * reach + 1);
    for (std::size_t i = 0; i < pulse.size(); ++i)
        d_band_filter[(i + reach * d_sps - half) % d_sps][(i + reach * d_sps - half) / d_sps] =
            pulse[i];
}

void path_fit::read(sampler& source, const path_model& model, symbol_range rows)
{
    d_rows = rows;
    const std::span<const sample> read =
        source.read(model.sync, rows.first * model.sps, rows.end * model.sps);
    for (std::size_t i = 0; i < d_sps; ++i) {
        d_samples[i].resize(rows.size());
        pick(read.data() + i, d_sps, d_samples[i]);
    }
}

symbol_range path_fit::symbols_needed(const path_model& model) const
{
    return {d_rows.first - model.centre - echo_window, d_rows.end - model.centre + echo_window + 1};
}

void path_fit::fit(path_model& model, const soft_symbols& symbols)
{
    constexpr int most_rounds = 4;
    constexpr double alike = 0.9; // The squared cosine between two rounds' weights.
    fit_gains(model, symbols, true);
    for (int round = 1;; ++round) {
        const plane guessed = d_weights;
        const bool noise_moved = fit_noise(model);
        const double likeness = std::norm(inner(guessed, d_weights.data())) /
                                (double(energy(guessed)) * energy(d_weights));
        if ((!noise_moved && likeness > alike) || round == most_rounds)
            return;
        solve_gains(model, true);
    }
}

void path_fit::fit_gains(path_model& model, const soft_symbols& symbols, bool moves_spread)
{
    convolve(model, symbols);
    expect_powers(model);
    d_excess.assign((d_rows.size() + group - 1) / group, 1);
    weigh_rows(model, false);
    solve_gains(model, moves_spread);
}

void path_fit::solve_gains(path_model& model, bool moves_spread)
{
    accumulate(model);
    const double evidence = d_smoother.weigh(d_equations, d_powers, model.spread());
    if (moves_spread)
        choose_spread(model, evidence);
    smooth(model);
    spread_gains();
    d_has_residual = false;
}

bool path_fit::fit_noise(path_model& model)
{
    weigh_rows(model, true);
    const bool moved = measure_noise(model);
    weigh_rows(model, true);
    return moved;
}

/// A frame that began in a fade has not yet shown how strong its paths can be.
void path_fit::expect_powers(const path_model& model)
{
    const double excess = std::max(power_from((d_rows.first + d_rows.end) / 2) -
                                       double(d_sps) * model.least_noise - model.energy(),
                                   0.0);
    d_powers = model.powers;
    for (double& power : d_powers)
        power += excess > model.energy() / 2 ? excess / double(model.paths()) : 0;
}

double path_fit::power_from(std::int64_t row) const
{
    row = std::clamp<std::int64_t>(row - d_rows.first, 0, d_rows.size() - 1);
    double power = 0;
    for (const plane& each : d_samples)
        power += energy(std::span(each).subspan(row)) / double(each.size() - row);
    return power;
}

void path_fit::convolve(const path_model& model, const soft_symbols& symbols)
{
    const std::size_t span = model.lags.size(), count = d_rows.size(),
                      first = d_rows.first - model.lags.end + 1 - symbols.first;
    d_signals.resize(model.paths() * d_sps);
    d_unknown.resize(model.paths());
    d_scratch.resize(span);
    for (std::size_t p = 0; p < model.paths(); ++p) {
        d_floats.assign(span, 0);
        for (std::size_t i = 0; i < d_sps; ++i) {
            for (std::size_t l = 0; l < span; ++l) {
                d_scratch[span - 1 - l] = model.shapes[p][l * d_sps + i];
                d_floats[span - 1 - l] += std::norm(d_scratch[span - 1 - l]);
            }
            d_signals[p * d_sps + i].resize(count);
            fir(d_scratch, &symbols.means[first], d_signals[p * d_sps + i]);
        }
        d_unknown[p].resize(count);
        fir(d_floats, &symbols.variances[first], d_unknown[p]);
    }
}

void path_fit::weigh_rows(const path_model& model, bool by_gains)
{
    const std::size_t count = d_rows.size();
    d_interference.assign(count, {});
    for (std::size_t p = 0; p < model.paths(); ++p) {
        const auto unsure = float(by_gains ? d_error / double(model.paths()) : d_powers[p]);
        for (std::size_t n = 0; n < count; ++n)
            d_interference[n] +=
                d_unknown[p][n] * (unsure + (by_gains ? std::norm(d_gains[p][n]) : 0));
    }
    d_weights.resize(count);
    const auto floor = float(model.noise + transmitter_distortion * model.energy());
    for (std::size_t first = 0; first < count; first += group) {
        const float excess = d_excess[first / group];
        const auto* parts = reinterpret_cast<const float*>(&d_interference[first]);
        auto* weights = reinterpret_cast<float*>(&d_weights[first]);
        for (std::size_t n = 0; n < std::min(group, count - first); ++n) { // Floats, for SIMD.
            weights[2 * n] = 1 / (excess * (floor + parts[2 * n] + parts[2 * n + 1]));
            weights[2 * n + 1] = 0;
        }
    }
    constexpr float unheard = 1e-4F; // Not zero, so that the equations stay regular.
    for (std::size_t n = rows_heard(); n < count; ++n)
        d_weights[n] *= unheard;
}

std::size_t path_fit::rows_heard() const
{
    return std::clamp(heard_until, d_rows.first, d_rows.end) - d_rows.first;
}

void path_fit::accumulate(const path_model& model)
{
    // Within a block the gains move by under 2% of the noise. A ramp's variance is a twelfth of its
    // square.
    constexpr double allowed = 12 * 0.02, most_cycles = 0.04;
    constexpr double long_block = 32, short_block = 8; // Rows, in a long fit and in a short one.
    constexpr std::size_t long_fit = 512;
    const double still =
        std::sqrt(allowed * model.noise / model.energy()) / (2 * std::numbers::pi * model.spread());
    const std::size_t paths = model.paths(), count = d_rows.size(),
                      block = std::bit_floor(
                          std::size_t(std::clamp(std::min(still, most_cycles / model.spread()), 4.0,
                                                 count > long_fit ? long_block : short_block))),
                      blocks = (count + block - 1) / block;
    gain_equations& sums = d_equations;
    sums.paths = paths;
    sums.block = double(block);
    sums.gram.assign(blocks * paths * paths, {});
    sums.matched.assign(blocks * paths, {});
    d_scratch.resize(count);
    d_sums.resize(blocks);
    const auto add = [&](const plane& one, const plane& other, std::vector<sample>& to,
                         std::size_t at) {
        group_inners(one, other.data(), block, d_sums.data());
        for (std::size_t b = 0, stride = to.size() / blocks; b < blocks; ++b)
            to[b * stride + at] += d_sums[b];
    };
    for (std::size_t p = 0; p < paths; ++p) {
        for (std::size_t i = 0; i < d_sps; ++i) {
            multiply(d_signals[p * d_sps + i], d_weights.data(), d_scratch.data());
            add(d_samples[i], d_scratch, sums.matched, p);
            for (std::size_t q = 0; q <= p; ++q)
                add(d_signals[q * d_sps + i], d_scratch, sums.gram, p * paths + q);
        }
        // Means that were taken from the samples fit them too well by their variance.
        group_inners(d_unknown[p], d_weights.data(), block, d_sums.data());
        for (std::size_t b = 0; b < blocks; ++b) {
            sample* gram = &sums.gram[b * paths * paths];
            gram[p * paths + p] += d_sums[b].imag();
            for (std::size_t q = 0; q < p; ++q)
                gram[q * paths + p] = std::conj(gram[p * paths + q]);
        }
    }
}

/// `best` is the evidence for the present spread.
void path_fit::choose_spread(path_model& model, double best)
{
    const int from = model.spread_step;
    for (const int direction : {1, -1})
        for (int step = from + direction; step == model.spread_step + direction && step >= 0 &&
                                          step <= std::max(model.highest_step, from);
             step += direction) {
            const double evidence =
                d_rival.weigh(d_equations, d_powers, path_model::spread_at(step));
            if (evidence > best + (direction > 0 ? inertia : inertia / 4)) {
                best = evidence;
                model.spread_step = step;
                std::swap(d_smoother, d_rival);
            }
        }
}

void path_fit::smooth(const path_model& model)
{
    d_smoother.solve(d_block_gains);
    d_error = d_freedom = 0;
    const auto rows = double(d_rows.size());
    for (std::size_t p = 0, paths = model.paths(); p < paths; ++p) {
        double information = 1e-9;
        for (std::size_t b = 0; b < d_equations.blocks(); ++b)
            information += d_equations.gram[(b * paths + p) * paths + p].real() / rows;
        const double error = std::min(smoothing_error(d_powers[p], model.spread(), information) +
                                          1 / (information * rows),
                                      d_powers[p]);
        d_error += error;
        d_freedom += error * information;
    }
}

/// Joins the blocks' gains by straight lines.
void path_fit::spread_gains()
{
    const std::size_t paths = d_equations.paths, blocks = d_equations.blocks(),
                      count = d_rows.size(), block = std::size_t(d_equations.block);
    d_gains.resize(paths);
    for (std::size_t p = 0; p < paths; ++p) {
        d_gains[p].resize(count);
        for (std::size_t b = 0, n = 0; n < count; ++b) {
            const sample here = d_block_gains[b * paths + p],
                         slope = (d_block_gains[std::min(b + 1, blocks - 1) * paths + p] - here) /
                                 float(block);
            const std::size_t end = b + 2 >= blocks ? count : (b + 1) * block + block / 2;
            const float start = float(n - b * block) - float(block - 1) / 2;
            auto* gains = reinterpret_cast<float*>(&d_gains[p][n]); // Floats, for SIMD.
            for (std::int64_t i = 0; i < std::int64_t(end - n); ++i) {
                gains[2 * i] = here.real() + slope.real() * (start + float(int(i)));
                gains[2 * i + 1] = here.imag() + slope.imag() * (start + float(int(i)));
            }
            n = end;
        }
    }
}

const std::vector<path_fit::plane>& path_fit::residual() const
{
    if (std::exchange(d_has_residual, true))
        return d_residual;
    for (std::size_t i = 0; i < d_sps; ++i) {
        d_residual[i].resize(d_rows.size());
        for (std::size_t p = 0; p < d_gains.size(); ++p)
            subtract_products(p == 0 ? d_samples[i] : d_residual[i],
                              d_signals[p * d_sps + i].data(), d_gains[p].data(),
                              d_residual[i].data());
    }
    return d_residual;
}

/// Leaves in the scratch what of the residual lies in the signal's band.
void path_fit::filter_residual()
{
    const std::size_t count = d_rows.size(), reach = d_band_filter[0].size() / 2;
    d_scratch.assign(count, {});
    d_sums.resize(count);
    d_padded.assign(count + 2 * reach, {});
    const sample one = 1;
    for (std::size_t i = 0; i < d_sps; ++i) {
        std::ranges::copy(residual()[i], &d_padded[reach]);
        fir(d_band_filter[i], d_padded.data(), d_sums);
        fir_add({&one, 1}, d_sums.data(), d_scratch);
    }
}

path_fit::group_sums path_fit::sum_group(std::size_t index, float noise) const
{
    constexpr float in_band = 0.9F; // The share of the interference that the filter passes.
    const std::size_t first = index * group,
                      count = std::clamp(rows_heard(), first, first + group) - first;
    const auto parts = [&](const plane& of) { return reinterpret_cast<const float*>(&of[first]); };
    const float *weights = parts(d_weights), *residual = parts(d_scratch),
                *interference = parts(d_interference);
    // The terms come before their sums, so that both loops can use SIMD.
    std::array<float, group> levels{}, says{}, found{}, taken{};
    for (std::size_t n = 0; n < count; ++n) {
        const float power =
            residual[2 * n] * residual[2 * n] + residual[2 * n + 1] * residual[2 * n + 1];
        // The weights favour the rows that noise has left clear, so they cannot serve as the say.
        const float clear = noise / (noise + interference[2 * n]);
        levels[n] = power * weights[2 * n];
        says[n] = (clear * clear) * (clear * clear);
        found[n] = says[n] * (power - in_band * interference[2 * n]);
        taken[n] = says[n] * interference[2 * n + 1];
    }
    const auto sum = [](const auto& terms) { return std::reduce(terms.begin(), terms.end()); };
    return {sum(levels) * d_excess[index] / group, sum(says), sum(found), sum(taken)};
}

/// Returns whether it changed much.
bool path_fit::measure_noise(path_model& model)
{
    filter_residual();
    const std::size_t groups = d_excess.size();
    d_groups.resize(groups);
    d_floats.resize(groups);
    for (std::size_t g = 0; g < groups; ++g) {
        d_groups[g] = sum_group(g, float(model.noise));
        d_floats[g] = d_groups[g].level;
    }
    std::ranges::nth_element(d_floats, d_floats.begin() + std::ptrdiff_t(groups / 2));
    const float usual = std::max(d_floats[groups / 2], 1.F);
    constexpr double prior_rows = 4, much = 0.3; // The second is the logarithm of a ratio.
    double say = prior_rows, sum = say * model.noise, hidden = 0;
    for (std::size_t g = 0; g < groups; ++g) {
        const group_sums& each = d_groups[g];
        d_excess[g] = each.level > outburst * usual ? each.level / usual : 1;
        const float share = 1 / (d_excess[g] * d_excess[g]);
        say += each.say * share;
        sum += each.found * share / (1 - std::min(d_freedom, 0.5));
        hidden += each.taken * share;
    }
    // A mean that was taken from the samples has also taken some of their noise: its variance on a
    // flat channel, and far less where its errors lie in a null.
    sum += std::min(hidden, std::max(sum, 0.0));
    const double before = model.noise;
    model.noise = std::max({sum / say, before / 4, least_noise_share * model.energy()});
    return std::abs(std::log(model.noise / before)) > much;
}

path_fit::presence path_fit::presence_from(const path_model& model, std::int64_t row)
{
    const auto first = std::size_t(
        std::ceil(double(std::max<std::int64_t>(row - d_rows.first, 0)) / d_equations.block));
    if (first >= d_equations.blocks())
        return {0, 0};
    presence found{d_rival.weigh(d_equations, d_powers, model.spread(), first), 0};
    const std::size_t from = first * std::size_t(d_equations.block);
    // The weights follow the gains, so in a fade they would promise far too much.
    const auto total = float(model.energy()),
               floor = float(model.noise + transmitter_distortion * total);
    for (std::size_t p = 0; p < model.paths(); ++p) {
        d_floats.assign(d_weights.size() - from, 0);
        for (std::size_t i = 0; i < d_sps; ++i)
            add_powers(std::span(d_signals[p * d_sps + i]).subspan(from), d_floats.data());
        for (std::size_t n = 0; n < d_floats.size(); ++n)
            d_floats[n] /= floor + d_unknown[p][from + n].real() * total;
        found.expected += model.powers[p] * std::reduce(d_floats.begin(), d_floats.end());
    }
    return found;
}

std::pair<sample, double> path_fit::dc_error(sampler& source, const path_model& model)
{
    d_padded.resize(d_rows.size() * d_sps);
    source.unit_dc(model.sync, d_rows.first * model.sps, d_padded);
    d_sums.resize(d_rows.size());
    d_scratch.resize(d_rows.size());
    sample sum;
    double information = 1e-9;
    for (std::size_t i = 0; i < d_sps; ++i) {
        pick(d_padded.data() + i, d_sps, d_sums);
        multiply(d_sums, d_weights.data(), d_scratch.data());
        sum += inner(residual()[i], d_scratch.data());
        information += inner(d_sums, d_scratch.data()).real();
    }
    return {sum / float(information), 1 / information};
}

} // namespace gr::mlse
