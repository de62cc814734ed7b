// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/edge.h"

#include "dsp/cholesky.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <utility>

namespace gr::mlse
{
namespace
{

/// The cost of symbols a is sum_n |y[n] - sum_{k<=n} rows[n][k] a[k]|^2 - bias |a[n]|^2.
struct causal_model {
    std::vector<sample> y, rows;
    float bias = 0;
};

/// Adds the share of the samples from `first` to `end`, which have one pulse, to a Gram matrix of
/// `count` symbols, the last first. Along a diagonal, each entry is a part of the same sum.
void add_to_gram(std::span<const sample> pulse, std::size_t sps, std::size_t first, std::size_t end,
                 std::size_t count, std::vector<complex_double>& gram)
{
    std::vector<complex_double> sums(pulse.size() + 1);
    for (std::size_t lag = 0; lag < count && lag * sps < pulse.size(); ++lag) {
        const std::size_t terms = pulse.size() - lag * sps;
        for (std::size_t i = 0; i < terms; ++i)
            sums[i + 1] = sums[i] + std::conj(complex_double(pulse[i + lag * sps])) *
                                        complex_double(pulse[i]);
        for (std::size_t later = lag; later < count && later * sps < end; ++later) {
            const std::size_t start = later * sps, column = count - 1 - later;
            gram[(column + lag) * count + column] +=
                sums[std::min(end - start, terms)] -
                sums[std::min(std::max(first, start) - start, terms)];
        }
    }
}

/// Each of the next two writes the Cholesky factor of the Gram matrix plus `bias` times the
/// identity.
void factor_changing(const edge_problem& problem, std::size_t count, double bias,
                     std::vector<complex_double>& gram)
{
    for (std::size_t n = 0, first = 0; n < problem.samples.size(); ++n) {
        const std::span<const sample> pulse = problem.pulse_at(n);
        if (n + 1 == problem.samples.size() || problem.pulse_at(n + 1).data() != pulse.data())
            add_to_gram(pulse, problem.sps, std::exchange(first, n + 1), n + 1, count, gram);
    }
    for (std::size_t k = 0; k < count; ++k)
        gram[k * count + k] += bias;
    factor(gram, count);
}

// With one pulse, the matrix differs from itself shifted along the diagonal only by an outer
// product for each phase of the pulse. Schur's algorithm then needs count^2 operations, not
// count^3.
void factor_steady(const edge_problem& problem, std::size_t count, double bias,
                   std::vector<complex_double>& lower)
{
    const std::span<const sample> pulse = problem.pulse_at(0);
    const std::size_t sps = problem.sps, missing = count * sps - problem.samples.size();
    std::vector<complex_double> phases(sps * count), column(count);
    for (std::size_t at = missing; at < std::min(count * sps, missing + pulse.size()); ++at)
        phases[at % sps * count + at / sps] = std::conj(pulse[at - missing]);
    column[0] = std::sqrt(bias);
    for (std::size_t k = 0; k < count; ++k) { // The column starts at row k.
        for (std::size_t phase = 0; phase < sps; ++phase) {
            complex_double* const other = &phases[phase * count + k];
            const double length = std::sqrt(std::norm(column[0]) + std::norm(other[0]));
            const double cosine = column[0].real() / length;
            const complex_double sine = other[0] / length;
            for (std::size_t i = 0; i < count - k; ++i) {
                const complex_double own = column[i];
                column[i] = cosine * own + std::conj(sine) * other[i];
                other[i] = cosine * other[i] - sine * own;
            }
        }
        for (std::size_t i = 0; i < count - k; ++i)
            lower[(k + i) * count + k] = column[i];
    }
}

/// Factors the Gram matrix from the last symbol to the first, which makes the factor causal.
causal_model whiten(const edge_problem& problem, std::size_t count)
{
    const auto reversed = [&](std::size_t k) { return count - 1 - k; };
    std::vector<complex_double> lower(count * count), z(count);
    std::vector<double> energies(count);
    bool steady = true;
    for (std::size_t n = 0; n < problem.samples.size(); ++n) {
        const std::span<const sample> pulse = problem.pulse_at(n);
        steady = steady && pulse.data() == problem.pulse_at(0).data();
        sample past;
        synthesize(pulse, problem.sps, problem.past,
                   std::int64_t(n + problem.past.size() * problem.sps), {&past, 1});
        const complex_double left = problem.samples[n] - past;
        const std::size_t newest = n / problem.sps, phase = n % problem.sps;
        for (std::size_t i = 0; i <= newest && phase + i * problem.sps < pulse.size(); ++i) {
            const complex_double tap = pulse[phase + i * problem.sps];
            z[reversed(newest - i)] += std::conj(tap) * left;
            energies[newest - i] += std::norm(tap);
        }
    }
    const double largest = std::max(problem.noise, std::ranges::max(energies));
    constexpr double least_bias = 1e-5; // It keeps the factor regular in floats.
    const double bias = std::max(problem.noise / largest, least_bias),
                 unit = 1 / std::sqrt(largest);
    (steady ? factor_steady : factor_changing)(problem, count, bias * largest, lower);

    causal_model model{std::vector<sample>(count), std::vector<sample>(count * count), float(bias)};
    for (std::size_t i = 0; i < count; ++i) {
        for (std::size_t j = 0; j < i; ++j)
            z[i] -= lower[i * count + j] * z[j];
        z[i] /= lower[i * count + i].real();
        model.y[reversed(i)] = sample(unit * z[i]);
        for (std::size_t j = 0; j <= i; ++j)
            model.rows[reversed(j) * count + reversed(i)] =
                sample(unit * std::conj(lower[i * count + j]));
    }
    return model;
}

struct extension {
    float cost;
    std::uint16_t parent;
    std::uint8_t symbol;
    unsigned node;
};

/// A pin is a cost and not a bar, since a code may not allow the symbol.
constexpr float broken_pin_cost = 1e4F;

std::vector<std::uint8_t> beam_search(const edge_problem& problem, std::span<const sample> points,
                                      std::size_t width)
{
    const std::size_t count = (problem.samples.size() + problem.sps - 1) / problem.sps;
    const causal_model model = whiten(problem, count);

    // Each path keeps its symbols conjugated, as `inner` wants them.
    std::vector<sample> paths(width * count), next(width * count);
    std::vector<std::vector<extension>> kept(count + 1);
    kept[0].push_back({0, 0, 0, problem.code_state});
    for (std::size_t n = 0; n < count; ++n) {
        const std::span<const sample> row(&model.rows[n * count], n + 1);
        const int pin = problem.pins.empty() ? -1 : problem.pins[n];
        std::vector<extension>& offers = kept[n + 1];
        offers.reserve(kept[n].size() * points.size());
        for (std::size_t p = 0; p < kept[n].size(); ++p) {
            const sample left = model.y[n] - inner(row.first(n), &paths[p * count]);
            for (const auto& [node, action] :
                 problem.graph.edges(n % problem.graph.period(), kept[n][p].node)) {
                const unsigned a = problem.graph.point(action);
                const float cost = std::norm(left - row[n] * points[a]) -
                                   model.bias * std::norm(points[a]) +
                                   (pin < 0 || unsigned(pin) == a ? 0 : broken_pin_cost);
                offers.push_back({kept[n][p].cost + cost, std::uint16_t(p), std::uint8_t(a), node});
            }
        }
        if (offers.size() > width) {
            std::ranges::nth_element(offers, offers.begin() + std::ptrdiff_t(width), {},
                                     &extension::cost);
            offers.resize(width);
        }
        for (std::size_t p = 0; p < offers.size(); ++p) {
            std::copy_n(&paths[offers[p].parent * count], n, &next[p * count]);
            next[p * count + n] = std::conj(points[offers[p].symbol]);
        }
        paths.swap(next);
    }
    std::vector<std::uint8_t> symbols(count);
    const extension* step = &*std::ranges::min_element(kept[count], {}, &extension::cost);
    for (std::size_t n = count; n-- > 0; step = &kept[n][step->parent])
        symbols[n] = step->symbol;
    return symbols;
}

} // namespace

std::vector<std::uint8_t> search_edge(const edge_problem& problem, std::span<const sample> points)
{
    // An edge is rare, so it can afford about the branches of a large trellis.
    constexpr std::size_t branches = 512, fewest_paths = 16, most_paths = 64;
    return beam_search(problem, points,
                       std::clamp<std::size_t>(branches / points.size(), fewest_paths, most_paths));
}

double edge_residual(const edge_problem& problem, std::span<const sample> points)
{
    if (problem.samples.empty())
        return 0;
    std::vector<sample> symbols(problem.past.begin(), problem.past.end());
    constexpr std::size_t paths = 12; // Empirical: only the fit is wanted, and no decision.
    for (const std::uint8_t index : beam_search(problem, points, paths))
        symbols.push_back(points[index]);
    double sum = 0;
    for (std::size_t n = 0; n < problem.samples.size(); ++n) {
        sample made;
        synthesize(problem.pulse_at(n), problem.sps, symbols,
                   std::int64_t(n + problem.past.size() * problem.sps), {&made, 1});
        sum += std::norm(complex_double(problem.samples[n] - made));
    }
    return sum;
}

void synthesize(std::span<const sample> pulse, unsigned sps, std::span<const sample> symbols,
                std::int64_t first, std::span<sample> out)
{
    for (std::int64_t n = first; sample& value : out) {
        value = {};
        if (n >= 0)
            for (std::int64_t k = std::min(n / sps, std::ssize(symbols) - 1);
                 k >= 0 && n - k * sps < std::ssize(pulse); --k)
                value += pulse[n - k * sps] * symbols[k];
        ++n;
    }
}

std::vector<float> terminal_metrics(const given_channel& channel, const channel_setting& setting,
                                    std::size_t symbols, std::size_t observed)
{
    const std::vector<sample>& points = setting.constellation.points;
    const auto states = std::size_t(std::pow(double(points.size()), channel.memory));
    std::vector<float> metrics(states);
    std::vector<sample> unseen(states);
    const auto unit = float(1 / std::sqrt(channel.energy));
    for (std::size_t n = observed; n < channel.pulse.size(); ++n) {
        unseen[0] = {};
        for (std::size_t age = 0, known = 1; age < channel.memory; ++age, known *= points.size()) {
            const std::size_t at = n + age * setting.sps;
            const sample tap =
                age < symbols && at < channel.pulse.size() ? channel.pulse[at] * unit : 0;
            for (std::size_t digit = points.size(); digit-- > 0;)
                for (std::size_t i = 0; i < known; ++i)
                    unseen[digit * known + i] = unseen[i] + tap * points[digit];
        }
        for (std::size_t state = 0; state < states; ++state)
            metrics[state] += std::norm(unseen[state]);
    }
    return metrics;
}

} // namespace gr::mlse
