// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/training_set.h"

#include <algorithm>
#include <map>

namespace gr::mlse::volterra
{
namespace
{

void mirror(gram& products, std::size_t first_new)
{
    for (std::size_t j = first_new; j < std::size_t(products.cols()); ++j)
        for (std::size_t i = 0; i < j; ++i)
            products(j, i) = std::conj(products(i, j));
}

} // namespace

training_set training_set::part(std::size_t first, std::size_t count, int rate) const
{
    const auto cut = [&](const auto& all) {
        const auto from = all.begin() + std::ptrdiff_t(first);
        return std::vector(from, from + std::ptrdiff_t(count));
    };
    return {start.after(first, rate),
            input_level,
            frequency,
            cut(symbols),
            cut(phases),
            cut(usable),
            decision_noise};
}

training_set training_set::latest(std::size_t most, int rate) const
{
    const std::size_t count = std::min(size(), most);
    return part(size() - count, count, rate);
}

void exclude_start(training_set& training)
{
    std::fill_n(training.usable.begin(), std::min(feedback_start, training.size() / feedback_start),
                0);
}

void set_ramp(training_set& training, double frequency)
{
    training.frequency = frequency;
    for (std::size_t n = 0; n < training.size(); ++n)
        training.phases[n] = frequency * double(n);
}

void exclude_gaps(training_set& training, int rate)
{
    constexpr std::ptrdiff_t run = 16;
    constexpr float missing_power = 0.01F; // The innermost points of 256-QAM have more.
    const auto size = std::ssize(training.symbols);
    for (std::ptrdiff_t first = 0; first + run <= size; first += run) {
        float energy = 0;
        for (const sample raw : std::span(training.start.cursor + first * rate, run * rate))
            energy += raw == sample() ? 0.F : std::norm(training.input_level(raw));
        if (energy < missing_power * float(run * rate))
            std::fill(training.usable.begin() + std::max<std::ptrdiff_t>(first - run, 0),
                      training.usable.begin() + std::min(first + 2 * run, size), 0);
    }
}

void design::series::resize(std::size_t rows)
{
    re.resize(rows + 2 * margin);
    im.resize(rows + 2 * margin);
}

void design::series::set(std::ptrdiff_t row, sample x)
{
    re[row + margin] = x.real();
    im[row + margin] = x.imag();
}

bool design::series::is_real() const
{
    return std::ranges::all_of(im, [](float part) { return part == 0; });
}

split_view design::series::view(int lag, bool conjugate) const
{
    return {&re[margin - lag], &im[margin - lag], conjugate};
}

design::design(const training_set& training, signal_format format, extent reach)
    : d_format(format), d_tile_rows(std::clamp(training.size() / 8 / row_multiple * row_multiple,
                                               row_multiple, tile::most_rows)),
      d_tiles((training.size() + d_tile_rows - 1) / d_tile_rows),
      d_decision_noise(training.decision_noise)
{
    for (series* each : {&d_decided, &d_target, &d_rotations[tracked], &d_rotations[mirrored],
                         &d_rotations[nominal]})
        each->resize(d_tiles * d_tile_rows);
    complex_double carrier = std::polar(1.0, -format.carrier_phase(training.start.symbol));
    const complex_double step = std::polar(1.0, -format.carrier_phase(1));
    for (std::ptrdiff_t n = 0; n < std::ssize(training.symbols); ++n, carrier *= step) {
        d_decided.set(n, training.symbols[n] * sample(std::conj(carrier)));
        if (training.usable[n] == 0)
            continue;
        const sample rotation = phasor(-training.phases[n]);
        d_target.set(n, training.symbols[n]);
        d_rotations[tracked].set(n, sample(carrier) * rotation);
        d_rotations[mirrored].set(n, sample(carrier) * std::conj(rotation));
        d_rotations[nominal].set(n, sample(carrier));
        (held_out(n / d_tile_rows) ? d_held_out_rows : d_fitted_rows) += 1;
    }
    take_input(training, reach);
    const auto all_real = [](std::span<const series> some) {
        return std::ranges::all_of(some, &series::is_real);
    };
    d_real = d_decided.is_real() && d_target.is_real() && all_real(d_rotations) &&
             std::ranges::all_of(d_input, all_real);
    const float share = 1 / float(training.size());
    for (const sample symbol : training.symbols) {
        d_moments[1][0] += share * symbol;
        d_moments[2][0] += share * symbol * symbol;
        d_moments[1][1] += share * std::norm(symbol);
    }
    d_moments[0][1] = std::conj(d_moments[1][0]);
    d_moments[0][2] = std::conj(d_moments[2][0]);
}

void design::take_input(const training_set& training, extent reach)
{
    const int rate = d_format.rate;
    for (auto& signal : d_input)
        for (int place = 0; place < rate; ++place)
            signal[place].resize(d_tiles * d_tile_rows);
    const auto symbols = std::ssize(training.symbols);
    for (std::ptrdiff_t i = -reach.before; i < symbols * rate + reach.after; ++i) {
        const auto [symbol, place] = d_format.locate(int(i));
        const std::ptrdiff_t nearest = std::clamp<std::ptrdiff_t>(symbol, 0, symbols - 1);
        const double phase =
            training.phases[nearest] + training.frequency * double(i - nearest * rate) / rate;
        const sample x = training.input_level(training.start.cursor[i]);
        d_input[int(source::received)][place].set(symbol, x);
        d_input[int(source::derotated)][place].set(symbol, x * phasor(-phase));
    }
}

column_recipe design::recipe(const term& product) const
{
    column_recipe made{{d_rotations[product.rotated_by()].view()}, product.order + 1, d_real};
    for (int i = 0; i < product.order; ++i) {
        const auto [lag, conjugate] = product.factors[i];
        const auto [symbol, place] = d_format.locate(-lag);
        made.factors[i + 1] = product.from == source::decided
                                  ? d_decided.view(lag, conjugate)
                                  : d_input[int(product.stream())][place].view(-symbol, conjugate);
    }
    return made;
}

/// The target comes first.
std::vector<column_recipe> design::recipes(const std::vector<term>& terms) const
{
    std::vector<column_recipe> all{{{d_target.view()}, 1}};
    for (const term& product : terms)
        all.push_back(recipe(product));
    return all;
}

void design::extend(split_gram& products, const std::vector<term>& terms,
                    std::size_t first_new) const
{
    const std::vector<column_recipe> columns = recipes(terms);
    std::vector<tile> tiles(columns.size());
    for (std::size_t t = 0; t < d_tiles; ++t) {
        for (std::size_t i = 0; i < columns.size(); ++i)
            fill_tile(columns[i], t * d_tile_rows, d_tile_rows, tiles[i]);
        add_products(tiles, first_new, d_tile_rows, d_real,
                     held_out(t) ? products.held_out : products.fitted);
    }
    mirror(products.fitted, first_new);
    mirror(products.held_out, first_new);
    add_decision_noise(products, terms, first_new);
}

/// For each lag of a feedback term, how much it moves on average with the decision there.
std::vector<std::pair<int, sample>> design::linear_parts(const term& product) const
{
    std::vector<std::pair<int, sample>> parts;
    if (product.from != source::decided || (d_format.carrier != 0 && product.harmonic() != 1))
        return parts;
    const std::span factors(product.factors.data(), product.order);
    for (const factor& moved : factors) {
        std::map<int, std::array<int, 2>> others;
        int age = moved.lag;
        for (const factor& other : factors)
            if (&other != &moved) {
                ++others[other.lag][other.conjugate ? 1 : 0];
                age += other.conjugate ? -other.lag : other.lag;
            }
        sample part = phasor(-d_format.carrier_phase(age));
        for (const auto& [lag, powers] : others)
            part *= d_moments[powers[0]][powers[1]];
        if (!moved.conjugate)
            parts.emplace_back(moved.lag, part);
    }
    return parts;
}

// Terms that move with the same decision share its noise. Were it taken as each term's own, the fit
// would dodge it by spreading a tap over products that merely repeat that tap.
void design::add_decision_noise(split_gram& products, const std::vector<term>& terms,
                                std::size_t first_new) const
{
    std::vector<std::vector<std::pair<int, sample>>> parts(terms.size() + 1);
    std::ranges::transform(terms, parts.begin() + 1,
                           [&](const term& t) { return linear_parts(t); });
    const auto shared = [&](std::size_t i, std::size_t j) {
        complex_double sum;
        for (const auto& [lag, part] : parts[i])
            for (const auto& [other_lag, other] : parts[j])
                sum += lag == other_lag ? std::conj(part) * other : 0;
        return sum;
    };
    for (const auto& [sums, rows] : {std::pair(&products.fitted, d_fitted_rows),
                                     std::pair(&products.held_out, d_held_out_rows)})
        for (std::size_t j = std::max<std::size_t>(first_new, 1); j <= terms.size(); ++j) {
            if (terms[j - 1].from != source::decided)
                continue;
            gram& all = *sums;
            all(j, j) += d_decision_noise * std::max(terms[j - 1].order * all(j, j).real(),
                                                     rows * shared(j, j).real());
            for (std::size_t i = 1; i < j; ++i)
                all(j, i) = std::conj(all(i, j) += d_decision_noise * rows * shared(i, j));
        }
}

split_gram design::products(const std::vector<term>& terms) const
{
    const gram zeros = gram::Zero(std::ssize(terms) + 1, std::ssize(terms) + 1);
    split_gram all{zeros, zeros};
    extend(all, terms, 0);
    return all;
}

std::vector<double> design::error_reductions(const model& fitted,
                                             const std::vector<term>& candidates) const
{
    const std::vector<column_recipe> taken = recipes(fitted.terms), offered = recipes(candidates);
    std::vector<complex_double> overlaps(candidates.size());
    std::vector<double> energies(candidates.size(), 1e-12);
    tile residual, column;
    for (std::size_t t = 0; t < d_tiles; ++t) {
        if (held_out(t))
            continue;
        fill_tile(taken[0], t * d_tile_rows, d_tile_rows, residual);
        for (std::size_t i = 0; i < fitted.terms.size(); ++i) {
            fill_tile(taken[i + 1], t * d_tile_rows, d_tile_rows, column);
            subtract_scaled(residual, fitted.weights[i], column, d_tile_rows);
        }
        for (std::size_t i = 0; i < candidates.size(); ++i) {
            fill_tile(offered[i + 1], t * d_tile_rows, d_tile_rows, column);
            const auto [overlap, energy] = correlate(column, residual, d_tile_rows);
            overlaps[i] += overlap;
            energies[i] += energy;
        }
    }
    for (std::size_t i = 0; i < candidates.size(); ++i)
        energies[i] = std::norm(overlaps[i]) / energies[i];
    return energies;
}

} // namespace gr::mlse::volterra
