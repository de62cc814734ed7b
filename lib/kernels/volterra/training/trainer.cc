// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/trainer.h"

#include "kernels/volterra/training/spread.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

constexpr float usual_phase_gain = 0.1F;
const term input_offset{source::received};

bool holds(const std::vector<term>& terms, const term& wanted)
{
    return std::ranges::find(terms, wanted) != terms.end();
}

training_set latest(const training_set& training, std::size_t most, int rate)
{
    const std::size_t count = std::min(training.size(), most);
    return training.part(training.size() - count, count, rate);
}

} // namespace

/// What an equalizer with fixed weights made of a training set.
struct trainer::replay {
    std::vector<sample> equalized;
    std::vector<double> phases;
    int mistakes = 0; ///< Wrong decisions, if it fed back its own.
    double error = 0; ///< A geometric mean over blocks, so that a few bad ones count for little.

    /// The slope of the phase error, in radians per symbol.
    double drift(const training_set& training) const
    {
        double moment = 0, inertia = 1e-9;
        for (std::size_t n = 0; n < training.size(); ++n) {
            const double arm = training.usable[n] * (double(n) - double(training.size()) / 2);
            moment += arm * (equalized[n] * std::conj(training.symbols[n])).imag();
            inertia += arm * arm * std::norm(training.symbols[n]);
        }
        return moment / inertia;
    }

    /// Leaves out the symbols that a spike or a gap has hit.
    void exclude_outliers(training_set& training) const
    {
        for (std::size_t n = 0; n < training.size(); ++n)
            if (std::norm(equalized[n] - training.symbols[n]) > std::max(30 * error, 0.1))
                training.usable[n] = 0;
    }
};

extent model_spec::reach() const
{
    const extent own = extent_of(terms);
    const int far = candidate_reach * format.rate;
    return {std::max(own.before, far), std::max(own.after, far)};
}

trainer::trainer(model_spec spec, slicer& constellation)
    : d_spec(std::move(spec)), d_constellation(&constellation), d_base(d_spec.terms)
{
}

// A short linear fit at a steady frequency comes first. Its carrier loop then finds the phase of
// every symbol, which the full fit needs.
fit_result trainer::train(position start, std::span<const sample> symbols,
                          const correlation_peak& seen, std::size_t settled)
{
    const int rate = d_spec.format.rate;
    training_set training = open(start, symbols, seen);
    training_set head =
        training.part(0, std::min(training.size(), std::max<std::size_t>(512, settled)), rate);
    const fit linear = fit_linear(head);
    if (holds(linear.equalizer.terms, input_offset) && !holds(d_base, input_offset) &&
        !holds(d_base, term{}))
        d_base.push_back(input_offset);
    set_ramp(training, head.frequency);
    training.decision_noise = d_constellation->decision_noise(linear.error);
    float gain = best_phase_gain(linear.equalizer, head);
    if (training.size() >= 256)
        follow_phase(linear.equalizer, training, gain);
    fit learned = fit_for_fewest_errors(training, linear, gain);
    gain = best_phase_gain(learned.equalizer, training);
    if (training.size() >= 256 && gain >= usual_phase_gain && !real()) {
        // So fast a loop had followed some of the distortion that is now gone.
        follow_phase(learned.equalizer, training, gain);
        training.decision_noise = d_constellation->decision_noise(learned.error);
        learned = fit_terms(rows_of(training), learned.equalizer.terms, real());
    }
    const std::size_t enough = d_spec.max_terms > 0 ? 6000 : 10 * d_base.size();
    const bool rich = spread(symbols).shows_products_of(spread(d_constellation->points()));
    return {std::move(learned),
            training.input_level,
            {training.phases[0], training.frequency, gain},
            rich && training.size() >= enough};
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

std::optional<fit_result> trainer::revise(const training_set& history, const engine& present)
{
    for (const term& product : present.terms()) // Loaded weights may have brought an offset.
        if (product == input_offset && !holds(d_base, product))
            d_base.push_back(product);
    fit learned = fit_all(history, present.terms());
    const float gain = best_phase_gain(learned.equalizer, history);
    const training_set recent = latest(history, 512, d_spec.format.rate);
    const double before = run(present.current(), recent, present.loop.gain).error;
    const double after = run(learned.equalizer, recent, gain).error;
    const bool complete = after > 0.89 * before && history.size() >= 6000;
    if (!(after < 1.05 * before))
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
    // What was sent before the training is not known, so it cannot be fed back.
    std::fill_n(training.usable.begin(), std::min<std::size_t>(12, symbols.size() / 12), 0);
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

/// Also refines the training set's frequency, for as long as that helps.
fit trainer::fit_linear(training_set& head) const
{
    std::vector<term> terms;
    std::ranges::copy_if(d_base, std::back_inserter(terms),
                         [](const term& t) { return t.order <= 1; });
    selection wanted = choices(head, terms.empty() ? d_base : terms, false);
    if (d_spec.max_terms == 0 && !holds(terms, input_offset)) {
        wanted.candidates = {input_offset};
        wanted.limit = 1;
    }
    fit best = select_terms(rows_of(head), wanted);
    for (int pass = 0; pass < 4 && d_spec.frequency_limit() > 0 && !real(); ++pass) {
        training_set moved = head;
        const double frequency = head.frequency + run(best.equalizer, head, 0).drift(head);
        set_ramp(moved, std::clamp(frequency, -d_spec.frequency_limit(), d_spec.frequency_limit()));
        fit next = fit_terms(rows_of(moved), best.equalizer.terms, false);
        if (!(next.error < 0.995 * best.error))
            break;
        best = std::move(next);
        head = std::move(moved);
    }
    return best;
}

fit trainer::fit_all(const training_set& training, const std::vector<term>& favourites) const
{
    selection wanted = choices(training, d_base, true);
    wanted.favourites = favourites;
    return select_terms(rows_of(training), wanted);
}

// Where all points have one amplitude, cubes of the input can act as a soft slicer. That lowers the
// squared error and adds wrong decisions, so on a noisy link they must prove themselves by a count.
fit trainer::fit_for_fewest_errors(const training_set& training, const fit& linear,
                                   float phase_gain)
{
    d_input_cubes = true;
    fit with_cubes = fit_all(training, linear.equalizer.terms);
    if (d_spec.max_terms == 0 || spread(d_constellation->points()).swing > 0.01 ||
        training.decision_noise < 2e-4)
        return with_cubes;
    d_input_cubes = false;
    fit without = fit_all(training, linear.equalizer.terms);
    const auto mistakes = [&](const fit& tried) {
        return run(tried.equalizer, training, phase_gain, true).mistakes;
    };
    d_input_cubes = mistakes(with_cubes) + 3 < 0.6 * mistakes(without);
    return d_input_cubes ? with_cubes : without;
}

selection trainer::choices(const training_set& training, std::vector<term> base,
                           bool products) const
{
    selection wanted{std::move(base), {}, {}, d_spec.max_terms, real()};
    if (d_spec.max_terms == 0)
        return wanted;
    const spread sent(training.symbols), all(d_constellation->points());
    const auto [lowest, highest] = std::ranges::minmax(training.phases);
    wanted.candidates = candidate_terms({.rate = d_spec.format.rate,
                                         .centre = d_centre,
                                         .passband = d_spec.format.carrier != 0,
                                         .real_input = d_real_input,
                                         .real_symbols = d_constellation->real(),
                                         .conjugates = sent.shows_images_of(all),
                                         .products = products && sent.shows_products_of(all),
                                         .input_cubes = d_input_cubes,
                                         .derotate = d_spec.derotate,
                                         .drifting = highest - lowest > 0.5});
    std::erase_if(wanted.candidates, [&](const term& t) { return holds(wanted.base, t); });
    return wanted;
}

trainer::replay trainer::run(const model& equalizer, const training_set& training, float phase_gain,
                             bool deciding) const
{
    engine trial(d_spec.format, *d_constellation);
    trial.load(equalizer);
    trial.input_level = training.input_level;
    trial.loop = {training.phases[0], training.frequency, phase_gain};
    replay played;
    block_result block;
    double blocks = 1e-9;
    for (std::size_t n = 0; n < training.size(); n += block.count) {
        trial.run(training.start.after(n, d_spec.format.rate),
                  std::min(block_size, training.size() - n),
                  deciding && n > 0 ? nullptr : &training.symbols[n], {}, block);
        trial.follow_frequency(block, d_spec.frequency_limit());
        played.equalized.insert(played.equalized.end(), block.equalized.begin(),
                                block.equalized.begin() + block.count);
        for (std::size_t i = 0; i < block.count; ++i)
            played.phases.push_back(block.phase(i));
        for (std::size_t i = 0; deciding && i < block.count; ++i)
            played.mistakes +=
                std::norm(block.symbols[i] - training.symbols[n + i]) > 1e-3F ? 1 : 0;
        if (n == 0 && training.size() > block_size) // The feedback started empty.
            continue;
        const double weight = double(block.count) * training.usable[n + block.count - 1];
        played.error += weight * std::log(block.error + 1e-9);
        blocks += weight;
    }
    played.error = std::exp(played.error / blocks);
    return played;
}

// A faster loop slips sooner once decisions go wrong, so it has to be clearly better.
float trainer::best_phase_gain(const model& equalizer, const training_set& training) const
{
    if (d_spec.phase_gain || training.size() < 400 || real())
        return d_spec.phase_gain.value_or(usual_phase_gain);
    const training_set recent = latest(training, 1024, d_spec.format.rate);
    float best = 0;
    double least = 0;
    for (const float gain : {0.02F, 0.05F, 0.1F, 0.2F, 0.4F})
        if (const double error = run(equalizer, recent, gain).error;
            best == 0 || error < 0.98 * least) {
            best = gain;
            least = error;
        }
    return best;
}

void trainer::follow_phase(const model& equalizer, training_set& training, float phase_gain) const
{
    const replay played = run(equalizer, training, phase_gain);
    played.exclude_outliers(training);
    training.phases = played.phases;
    if (training.size() >= 1024) {
        const double slope =
            (training.phases.back() - training.phases[0]) / double(training.size());
        training.frequency = std::clamp(slope, -d_spec.frequency_limit(), d_spec.frequency_limit());
    }
}

} // namespace gr::mlse::volterra
