// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/trainer.h"

#include "kernels/volterra/training/recurrence.h"
#include "kernels/volterra/training/spread.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

constexpr float usual_phase_gain = 0.1F;
const term input_offset{source::received};

/// The first linear fit takes so few symbols that the carrier holds a steady frequency over them,
/// and two equalizers are compared on as many.
constexpr std::size_t short_run = 512;
/// A carrier loop settles within the first of these, and shows its best gain within the second.
constexpr std::size_t fewest_to_follow = 256, fewest_to_tune = 400;
/// Over this many symbols, the mean slope of the phase is the better frequency.
constexpr std::size_t long_run = 1024;
/// With this many symbols for each of its fixed terms, a fit is within 0.4 dB of the best.
constexpr std::size_t rows_for_a_fixed_term = 10;

/// Ratios of errors that count as a gain: of a new frequency, of a faster loop, of a fit to
/// decisions that calls for yet another (0.5 dB), and of conjugates on real symbols (0.7 dB).
constexpr double better_frequency = 0.995, better_loop = 0.98, better_fit = 0.89,
                 better_with_images = 0.85;
/// A fit to decisions replaces weights that have been tracking unless it is this much worse.
constexpr double worse_fit = 1.05;
/// Chance passes this many deviations once in 16,000 trainings.
constexpr double drift_deviations = 4;
/// A phase that moves by more radians than this tells r* from x*, and dc from 1.
constexpr double moving_phase = 0.5;

/// Where soft slicing could remove less than this part of the error, it moves the thresholds by so
/// little, or errors are so rare, that it does no harm.
constexpr double harmless_slicing = 0.06;
/// Elsewhere the cubes must gain the first of these times what soft slicing could, or gain the
/// second and make fewer wrong decisions too, where slicing alone would make about twice as many.
constexpr double ample_gain = 1.5, some_gain = 1;
/// Failing that, they must bring the wrong decisions down to this part, and by three deviations of
/// a count whose errors come in pairs.
constexpr double fewer_mistakes = 0.6, mistake_deviations = 3 * std::numbers::sqrt2;

bool holds(const std::vector<term>& terms, const term& wanted)
{
    return std::ranges::find(terms, wanted) != terms.end();
}

bool is_input_cube(const term& product)
{
    return product.order == 3 && product.from != source::decided;
}

bool is_fewer(int count, int other, double deviations)
{
    return other - count > deviations * std::sqrt(count + other);
}

bool is_image(const term& product) { return product.order == 1 && product.factors[0].conjugate; }

} // namespace

extent model_spec::reach() const
{
    const extent own = extent_of(terms);
    const int far = candidate_reach * format.rate;
    return {std::max(own.before, far), std::max(own.after, far)};
}

trainer::trainer(model_spec spec, const unit_constellation& constellation)
    : d_spec(std::move(spec)), d_constellation(&constellation), d_base(d_spec.terms),
      d_soft_slicing_gain(soft_slicing_gain(constellation.points))
{
}

// A short linear fit at a steady frequency comes first. Its carrier loop then finds the phase of
// every symbol, which the full fit needs.
fit_result trainer::train(position start, std::span<const sample> symbols,
                          const correlation_peak& seen, std::size_t settled,
                          const std::optional<linear_fit>& made)
{
    training_set training = open(start, symbols, seen);
    const auto [linear, frequency] = made ? *made : fit_linear(training, settled);
    set_ramp(training, frequency);
    if (holds(linear.equalizer.terms, input_offset) && !holds(d_base, input_offset) &&
        !holds(d_base, term{}))
        d_base.push_back(input_offset);
    training.decision_noise = d_constellation->decision_noise(linear.error);
    float gain = best_phase_gain(linear.equalizer, head_of(training, settled));
    if (training.size() >= fewest_to_follow)
        follow_phase(linear.equalizer, training, gain);
    fit learned = fit_all(training, linear.equalizer.terms, gain, true);
    gain = best_phase_gain(learned.equalizer, training);
    if (training.size() >= fewest_to_follow && gain >= usual_phase_gain && !real()) {
        // So fast a loop had followed some of the distortion that is now gone.
        follow_phase(learned.equalizer, training, gain);
        training.decision_noise = d_constellation->decision_noise(learned.error);
        learned = fit_terms(rows_of(training), learned.equalizer.terms, real());
    }
    const std::size_t enough =
        d_spec.max_terms > 0 ? ample_training_set : rows_for_a_fixed_term * d_base.size();
    const bool rich = spread(symbols).shows_products_of(spread(d_constellation->points));
    return {std::move(learned),
            training.input_level,
            {training.phases[0], training.frequency, gain},
            rich && !d_terms_withheld && training.size() >= enough};
}

fit_result trainer::start_plainly(position start, std::span<const sample> symbols,
                                  const correlation_peak& seen)
{
    const training_set training = open(start, symbols, seen);
    fit plain{{d_base, std::vector<sample>(d_base.size())}, gram()};
    const term cursor = make_term(source::derotated, {{0, false}});
    std::ranges::transform(d_base, plain.equalizer.weights.begin(),
                           [&](const term& t) { return t == cursor ? 1.F : 0.F; });
    return {plain,
            training.input_level,
            {0, training.frequency, d_spec.phase_gain.value_or(usual_phase_gain)}};
}

clock_check trainer::check_clock(position start, std::span<const sample> symbols,
                                 const correlation_peak& seen, std::size_t settled)
{
    if (symbols.size() < fewest_to_follow)
        return {};
    training_set training = open(start, symbols, seen);
    linear_fit linear = fit_linear(training, settled);
    set_ramp(training, linear.frequency);
    const replay::settings asked{d_spec.phase_gain.value_or(usual_phase_gain), false, true};
    const auto [slope, variance] = run(linear.learned.equalizer, training, asked).timing_drift();
    if (!(slope * slope > drift_deviations * drift_deviations * variance))
        return {{}, std::move(linear)};
    return {-slope, {}};
}

std::optional<fit_result> trainer::revise(const training_set& history, const engine& present)
{
    for (const term& product : present.terms()) // Loaded weights may have brought an offset.
        if (product == input_offset && !holds(d_base, product))
            d_base.push_back(product);
    fit learned = fit_all(history, present.terms(), present.loop.gain, false);
    const float gain = best_phase_gain(learned.equalizer, history);
    const training_set recent = history.latest(short_run, d_spec.format.rate);
    const double before = run(present.current(), recent, {present.loop.gain}).error;
    const double after = run(learned.equalizer, recent, {gain}).error;
    const bool complete = after > better_fit * before && history.size() >= ample_training_set;
    if (!(after < worse_fit * before))
        return {};
    return fit_result{std::move(learned), history.input_level, {0, 0, gain}, complete};
}

training_set trainer::open(position start, std::span<const sample> symbols,
                           const correlation_peak& seen)
{
    const moments input = measure({start.cursor, symbols.size() * d_spec.format.rate});
    training_set training{.start = start,
                          .input_level = level_for(input, symbols.size(), mean_power(symbols)),
                          .symbols = {symbols.begin(), symbols.end()},
                          .phases = std::vector<double>(symbols.size()),
                          .usable = std::vector<std::uint8_t>(symbols.size(), 1)};
    exclude_start(training);
    exclude_gaps(training, d_spec.format.rate);
    set_ramp(training,
             std::clamp(seen.frequency, -d_spec.frequency_limit(), d_spec.frequency_limit()));
    d_real_input = input.real && d_spec.format.carrier == 0;
    d_centre = -int(std::lround(seen.peak));
    d_base = d_spec.terms;
    const bool has_constant =
        std::ranges::any_of(d_base, [](const term& t) { return t.order == 0; });
    if (training.input_level.offset != sample() && !has_constant)
        d_base.push_back(input_offset);
    return training;
}

training_set trainer::head_of(const training_set& training, std::size_t settled) const
{
    return training.part(0, std::min(training.size(), std::max(short_run, settled)),
                         d_spec.format.rate);
}

/// Fits the head of the training, and refines the frequency for as long as that helps.
linear_fit trainer::fit_linear(const training_set& training, std::size_t settled) const
{
    training_set head = head_of(training, settled);
    std::vector<term> terms;
    std::ranges::copy_if(d_base, std::back_inserter(terms),
                         [](const term& t) { return t.order <= 1; });
    selection wanted = choices(head, terms.empty() ? d_base : terms, false);
    if (spread(d_constellation->points).on_a_line())
        std::erase_if(wanted.candidates, is_image);
    drop_recurrent_terms(wanted.candidates, head, d_spec.format);
    if (d_spec.max_terms == 0 && !holds(terms, input_offset)) {
        wanted.candidates = {input_offset};
        wanted.limit = 1;
    }
    fit best = select_terms(rows_of(head), wanted);
    for (int pass = 0; pass < 4 && d_spec.frequency_limit() > 0 && !real(); ++pass) {
        training_set moved = head;
        const double frequency = head.frequency + run(best.equalizer, head, {}).carrier_drift(head);
        set_ramp(moved, std::clamp(frequency, -d_spec.frequency_limit(), d_spec.frequency_limit()));
        fit next = fit_terms(rows_of(moved), best.equalizer.terms, false);
        if (!(next.error < better_frequency * best.error))
            break;
        best = std::move(next);
        head = std::move(moved);
    }
    return {std::move(best), head.frequency};
}

// Two kinds of term can lower the squared error and yet add wrong decisions, so they must show
// more than that. Cubes of the input can act as a soft slicer. On real symbols, conjugates cancel
// the error across their line, which no decision heeds and the carrier loop needs.
fit trainer::fit_all(const training_set& training, const std::vector<term>& favourites,
                     float phase_gain, bool known)
{
    const design rows = rows_of(training);
    selection wanted = choices(training, d_base, true);
    wanted.favourites = favourites;
    d_terms_withheld = drop_recurrent_terms(wanted.candidates, training, d_spec.format) > 0;
    fit best = select_terms(rows, wanted);
    const auto challenge = [&](auto is_suspect, auto is_better) {
        if (std::none_of(best.equalizer.terms.begin() + std::ssize(d_base),
                         best.equalizer.terms.end(), is_suspect))
            return;
        selection others = wanted;
        std::erase_if(others.candidates, is_suspect);
        others.favourites = best.equalizer.terms;
        fit without = select_terms(rows, others);
        if (is_better(best, without))
            return;
        best = std::move(without);
        wanted = std::move(others);
    };
    const auto mistakes = [&](const fit& tried) {
        return run(tried.equalizer, training, {phase_gain, true}).mistakes;
    };
    const auto error_along = [&](const fit& tried) {
        const auto terms = double(tried.equalizer.terms.size());
        return run(tried.equalizer, training, {phase_gain}).error_along(training) *
               (rows.rows() + terms) / (rows.rows() - terms);
    };
    if (known)
        d_cubes_proven = false;
    if (!d_cubes_proven && d_soft_slicing_gain * best.error > harmless_slicing)
        challenge(is_input_cube, [&](const fit& with, const fit& without) {
            const double gain =
                (1 - with.error / without.error) / (d_soft_slicing_gain * with.error);
            if (known) {
                const int count = mistakes(with), other = mistakes(without);
                d_cubes_proven =
                    (gain > some_gain && is_fewer(count, other, 1)) ||
                    (count < fewer_mistakes * other && is_fewer(count, other, mistake_deviations));
            }
            return d_cubes_proven || gain > ample_gain;
        });
    if (spread(d_constellation->points).on_a_line())
        challenge(is_image, [&](const fit& with, const fit& without) {
            return error_along(with) < better_with_images * error_along(without);
        });
    return best;
}

selection trainer::choices(const training_set& training, std::vector<term> base,
                           bool products) const
{
    selection wanted{std::move(base), {}, {}, d_spec.max_terms, period_of(training.symbols),
                     real()};
    if (d_spec.max_terms == 0)
        return wanted;
    const spread sent(training.symbols), all(d_constellation->points);
    const auto [lowest, highest] = std::ranges::minmax(training.phases);
    wanted.candidates = candidate_terms({.rate = d_spec.format.rate,
                                         .centre = d_centre,
                                         .passband = d_spec.format.carrier != 0,
                                         .real_input = d_real_input,
                                         .points = d_constellation->points,
                                         .conjugates = sent.shows_images_of(all),
                                         .products = products && sent.shows_products_of(all),
                                         .derotate = d_spec.derotate,
                                         .drifting = highest - lowest > moving_phase});
    std::erase_if(wanted.candidates, [&](const term& t) { return holds(wanted.base, t); });
    return wanted;
}

// A faster loop slips sooner once decisions go wrong, so it has to be clearly better.
float trainer::best_phase_gain(const model& equalizer, const training_set& training) const
{
    if (d_spec.phase_gain || training.size() < fewest_to_tune || real())
        return d_spec.phase_gain.value_or(usual_phase_gain);
    const training_set recent = training.latest(long_run, d_spec.format.rate);
    float best = 0;
    double least = 0;
    // About an octave apart, from a steady carrier to fast phase jitter.
    constexpr std::array gains{0.02F, 0.05F, 0.1F, 0.2F, 0.4F};
    for (const float gain : gains)
        if (const double error = run(equalizer, recent, {gain}).error;
            best == 0 || error < better_loop * least) {
            best = gain;
            least = error;
        }
    return best;
}

void trainer::follow_phase(const model& equalizer, training_set& training, float phase_gain) const
{
    const replay played = run(equalizer, training, {phase_gain});
    played.exclude_outliers(training);
    training.phases = played.phases;
    if (training.size() >= long_run) {
        const double slope =
            (training.phases.back() - training.phases[0]) / double(training.size());
        training.frequency = std::clamp(slope, -d_spec.frequency_limit(), d_spec.frequency_limit());
    }
}

} // namespace gr::mlse::volterra
