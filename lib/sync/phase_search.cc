// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/phase_search.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{
/// A path ends when it is this many nats behind the best.
constexpr float beam = 10;
/// A loop is taken to pull in while the phase's deviation stays under this many radians, for points
/// a gap of 1 apart.
constexpr double pull_in = 0.12;
} // namespace

phase_search::carrier::carrier(const drift_state& start)
    : phasor(std::polar(1.0, -start.value)), phase(float(start.value)), slope(float(start.slope)),
      curvature(float(start.curvature))
{
}

void phase_search::carrier::advance(float error, const std::array<float, 3>& gain, float direction)
{
    curvature += gain[2] * error;
    slope += gain[1] * error + direction * curvature;
    const float step = std::clamp(gain[0] * error + direction * slope, -0.5F, 0.5F),
                square = step * step;
    phase += step;
    phasor *= sample(1 - square / 2, step * (square / 6 - 1));
    phasor *= 1.5F - std::norm(phasor) / 2;
}

/// All paths share the filter's covariance, which does not depend on the samples.
void phase_search::plan_gains(const task& given, const drift_belief& start, double variance)
{
    d_gains.resize(given.samples.size());
    d_worst_variance = 0;
    // The gains change slowly, so those of a group serve for each of its symbols.
    drift_covariance covariance = start.covariance;
    for (std::size_t k = 0; k < d_gains.size(); k += group) {
        d_worst_variance = std::max(d_worst_variance, covariance.p00);
        const drift_state gain =
            drift_covariance(covariance).measure(variance + covariance.p00 * (group - 1) / 2);
        std::fill_n(&d_gains[k], std::min<std::size_t>(group, d_gains.size() - k),
                    std::array{float(gain.value), float(gain.slope), float(gain.curvature)});
        covariance.measure(variance / group);
        covariance = covariance.after(given.direction * group, start.noise);
    }
}

/// Returns minus the log-likelihood.
double phase_search::follow_soft(const task& given, const drift_state& start, double efficiency)
{
    const channel_model& model = given.model;
    const float tap = model.taps[0].real(), energy = tap * tap - model.bias,
                noise = model.noise / energy;
    d_seen.resize(given.samples.size());
    // On a calm carrier the loop steps once for a group, whose symbols then need not wait for each
    // other.
    constexpr double calm_walk = 0.015; // Radians per symbol.
    const std::int64_t size = std::ssize(given.samples),
                       stride = given.start.noise.value < calm_walk * calm_walk ? group : 1;
    carrier belief(start.after(given.direction * double(stride - 1) / 2));
    const auto inverse = float(1 / efficiency);
    double cost = 0;
    for (std::int64_t first = 0; first < size; first += stride) {
        const sample turn = belief.phasor * (tap / energy);
        float pull = 0;
        for (std::int64_t k = first; k < std::min(first + stride, size); ++k) {
            const sample value = given.samples[k] * turn;
            const bool known = given.known.contains(k);
            const sample symbol = known ? given.symbols[k - given.known.first] : 0;
            const soft_slicer::posterior sent =
                known ? soft_slicer::posterior{symbol, 0, -std::norm(value - symbol) / noise}
                      : d_slicer.soften(value, noise);
            cost -= sent.log_likelihood;
            // The score, as an error for a symbol of the usual weight.
            const float error = (value * std::conj(sent.mean)).imag() * inverse;
            const float weight = known            ? std::norm(symbol) * inverse
                                 : efficiency < 1 ? 1
                                                  : std::norm(sent.mean);
            d_seen[k] = {belief.phase * weight + error, weight, 0};
            pull += error / std::max(weight, 1.F);
        }
        belief.advance(pull, d_gains[first], float(given.direction * stride));
    }
    return cost;
}

double phase_search::follow_survivors(const task& given, const drift_state& start)
{
    const channel_model& model = given.model;
    const std::size_t memory = model.memory();
    const float tap = model.taps[0].real(), energy = gr::mlse::energy(model.taps) - model.bias,
                width = beam * model.noise;
    struct branch {
        float cost;
        std::uint64_t history;
        sample symbol;
        std::uint8_t parent;
    };
    std::array<path, most_paths> paths, extended;
    std::array<branch, most_paths> best{};
    std::array<sample, most_paths> values;
    paths[0].belief = carrier(start);
    std::size_t alive = 1;
    double total = 0;
    for (std::vector<sample>& rows : d_interference)
        rows.assign(most_paths * (memory + 1), {});
    d_seen.resize(given.samples.size() * most_paths);

    for (std::int64_t k = 0; k < std::ssize(given.samples); ++k) {
        const sample* before = d_interference[k % 2].data();
        std::size_t count = 0;
        float limit = std::numeric_limits<float>::max();
        const auto offer = [&](const branch& next) {
            if (!(next.cost < limit))
                return;
            // It replaces the branch with its own history if there is one, or else the worst.
            std::size_t i = 0;
            while (i < count && best[i].history != next.history)
                ++i;
            if (i < count && best[i].cost <= next.cost)
                return;
            count += i == count && count < most_paths;
            for (i = std::min(i, count - 1); i > 0 && best[i - 1].cost > next.cost; --i)
                best[i] = best[i - 1];
            best[i] = next;
            limit = std::min(best[0].cost + width, count == most_paths ? best.back().cost : limit);
        };
        for (std::uint8_t p = 0; p < std::uint8_t(alive); ++p) {
            values[p] = given.samples[k] * paths[p].belief.phasor;
            const sample rest = values[p] - before[p * (memory + 1)];
            const auto extend = [&](sample symbol, std::uint8_t index) {
                offer({paths[p].cost + std::norm(rest - tap * symbol) -
                           model.bias * std::norm(symbol),
                       paths[p].history << 8U | index, symbol, p});
            };
            if (given.known.contains(k))
                extend(given.symbols[k - given.known.first], 0);
            else
                for (const std::uint8_t index : d_slicer.candidates(rest / tap))
                    extend(d_points[index], index);
        }
        while (count > 1 && best[count - 1].cost > best[0].cost + width)
            --count;
        alive = std::max<std::size_t>(count, 1);
        total += best[0].cost;
        for (std::size_t i = 0; i < alive; ++i) {
            const branch& taken = best[i];
            const sample* old = before + taken.parent * (memory + 1);
            sample* now = &d_interference[1 - k % 2][i * (memory + 1)];
            for (std::size_t l = 0; l < memory; ++l)
                now[l] = old[l + 1] + model.taps[l + 1] * taken.symbol;
            const sample expected = old[0] + tap * taken.symbol;
            const float error = (values[taken.parent] * std::conj(expected)).imag() / energy,
                        weight = std::norm(expected) / (energy + model.bias);
            extended[i] = {taken.cost - best[0].cost, taken.history, paths[taken.parent].belief};
            d_seen[k * most_paths + i] = {extended[i].belief.phase * weight + error, weight,
                                          taken.parent};
            extended[i].belief.advance(error, d_gains[k], 1);
        }
        std::copy_n(extended.begin(), alive, paths.begin());
    }
    return total / model.noise;
}

/// Sums what the best path saw over each group. `d_seen` has `paths` entries for a symbol.
void phase_search::keep_groups(const task& given, double variance, std::size_t paths)
{
    d_groups.assign((given.samples.size() + group - 1) / group, {});
    std::size_t survivor = 0;
    for (std::size_t k = given.samples.size(); k-- > 0;) {
        const sighting& seen = d_seen[k * paths + survivor];
        d_groups[k / group].value += seen.phase;
        d_groups[k / group].variance += seen.weight;
        survivor = seen.parent;
    }
    for (double time = (group - 1) / 2.0; drift_measurement& sum : d_groups) {
        const double weight = sum.variance + 1e-6;
        sum = {given.direction * time, sum.value / weight, variance / weight};
        time += group;
    }
}

std::span<const double> phase_search::run(const task& given)
{
    const channel_model& model = given.model;
    const bool soft = model.memory() == 0;
    const double noise = model.noise / (energy(model.taps) - model.bias);
    const double efficiency = soft ? d_slicer.phase_efficiency(noise) : 1,
                 variance = noise / (2 * efficiency);
    drift_belief start = given.start;
    plan_gains(given, start, variance);

    // If one loop might not pull in, the belief is split by the phase that it predicts some way
    // ahead, and a loop starts from each part.
    const double widest = pull_in * pull_in * d_slicer.angular_gap_squared();
    drift_state apart;
    double prior = 0;
    int sides = 0;
    if (d_worst_variance > widest) {
        const double ahead =
            given.direction * std::min(double(given.samples.size()), variance / widest);
        drift_covariance there = start.covariance.after(ahead, {});
        const double spread = there.p00, step = 2 * std::sqrt(widest);
        sides = std::min(int(2.5 * std::sqrt(spread) / step), 4);
        if (sides > 0) {
            const drift_state gain = there.measure(widest);
            start.covariance = there.after(-ahead, {});
            apart = drift_state{gain.value * step, gain.slope * step, gain.curvature * step}.after(
                -ahead);
            prior = step * step / (2 * (spread + widest));
            plan_gains(given, start, variance);
        }
    }
    double least = std::numeric_limits<double>::max();
    for (int part = -sides; part <= sides; ++part) {
        const drift_state first{part * apart.value, part * apart.slope, part * apart.curvature};
        const double cost = prior * part * part + (soft ? follow_soft(given, first, efficiency)
                                                        : follow_survivors(given, first));
        if (cost < least || part == -sides) {
            least = cost;
            keep_groups(given, variance, soft ? 1 : most_paths);
        }
    }
    smooth_drift(given.start, d_groups, true, d_phases);
    return d_phases;
}

} // namespace gr::mlse
