// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/teacher.h"

#include "kernels/volterra/spread.h"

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

lesson latest(const lesson& taught, std::size_t most, int rate)
{
    const std::size_t count = std::min(taught.size(), most);
    return taught.part(taught.size() - count, count, rate);
}

} // namespace

/// What an equalizer with fixed weights made of a lesson.
struct teacher::replay {
    std::vector<sample> equalized;
    std::vector<double> phases;
    int mistakes = 0; ///< Wrong decisions, if it fed back its own.
    double error = 0; ///< A geometric mean over blocks, so that a few bad ones count for little.

    /// The slope of the phase error, in radians per symbol.
    double drift(const lesson& taught) const
    {
        double moment = 0, inertia = 1e-9;
        for (std::size_t n = 0; n < taught.size(); ++n) {
            const double arm = taught.usable[n] * (double(n) - double(taught.size()) / 2);
            moment += arm * (equalized[n] * std::conj(taught.symbols[n])).imag();
            inertia += arm * arm * std::norm(taught.symbols[n]);
        }
        return moment / inertia;
    }

    /// Leaves out the symbols that a spike or a gap has hit.
    void exclude_outliers(lesson& taught) const
    {
        for (std::size_t n = 0; n < taught.size(); ++n)
            if (std::norm(equalized[n] - taught.symbols[n]) > std::max(30 * error, 0.1))
                taught.usable[n] = 0;
    }
};

extent syllabus::reach() const
{
    const extent own = extent_of(terms);
    const int pool = pool_reach * format.rate;
    return {std::max(own.before, pool), std::max(own.after, pool)};
}

teacher::teacher(syllabus plan, slicer& constellation)
    : d_plan(std::move(plan)), d_constellation(&constellation), d_base(d_plan.terms)
{
}

// A short linear fit at a steady frequency comes first. Its carrier loop then finds the phase of
// every symbol, which the full fit needs.
course teacher::train(position start, std::span<const sample> symbols, const sighting& seen,
                      std::size_t settled)
{
    const int rate = d_plan.format.rate;
    lesson taught = open(start, symbols, seen);
    lesson head =
        taught.part(0, std::min(taught.size(), std::max<std::size_t>(512, settled)), rate);
    const fit linear = fit_linear(head);
    if (holds(linear.equalizer.terms, input_offset) && !holds(d_base, input_offset) &&
        !holds(d_base, term{}))
        d_base.push_back(input_offset);
    set_ramp(taught, head.frequency);
    taught.decision_noise = d_constellation->decision_noise(linear.error);
    float gain = best_phase_gain(linear.equalizer, head);
    if (taught.size() >= 256)
        follow_phase(linear.equalizer, taught, gain);
    fit learned = fit_for_fewest_errors(taught, linear, gain);
    gain = best_phase_gain(learned.equalizer, taught);
    if (taught.size() >= 256 && gain >= usual_phase_gain && !real()) {
        // So fast a loop had followed some of the distortion that is now gone.
        follow_phase(learned.equalizer, taught, gain);
        taught.decision_noise = d_constellation->decision_noise(learned.error);
        learned = fit_terms(rows_of(taught), learned.equalizer.terms, real());
    }
    const std::size_t enough = d_plan.max_terms > 0 ? 6000 : 10 * d_base.size();
    const bool rich = spread(symbols).shows_products_of(spread(d_constellation->points()));
    return {std::move(learned),
            taught.input_level,
            {taught.phases[0], taught.frequency, gain},
            rich && taught.size() >= enough};
}

course teacher::start_plainly(position start, std::span<const sample> symbols, const sighting& seen)
{
    const lesson taught = open(start, symbols, seen);
    fit plain{{d_base, std::vector<sample>(d_base.size())}, gram()};
    const term cursor = make_term(source::derotated, {{0, false}});
    std::ranges::transform(d_base, plain.equalizer.weights.begin(),
                           [&](const term& t) { return t == cursor ? 1.F : 0.F; });
    return {plain,
            taught.input_level,
            {0, taught.frequency, d_plan.phase_gain.value_or(usual_phase_gain)}};
}

std::optional<course> teacher::revise(const lesson& history, const engine& present)
{
    for (const term& product : present.terms()) // Loaded weights may have brought an offset.
        if (product == input_offset && !holds(d_base, product))
            d_base.push_back(product);
    fit learned = fit_all(history, present.terms());
    const float gain = best_phase_gain(learned.equalizer, history);
    const lesson recent = latest(history, 512, d_plan.format.rate);
    const double before = run(present.current(), recent, present.loop.gain).error;
    const double after = run(learned.equalizer, recent, gain).error;
    const bool complete = after > 0.89 * before && history.size() >= 6000;
    if (!(after < 1.05 * before))
        return {};
    return course{std::move(learned), history.input_level, {0, 0, gain}, complete};
}

lesson teacher::open(position start, std::span<const sample> symbols, const sighting& seen)
{
    const moments input = measure({start.cursor, symbols.size() * d_plan.format.rate});
    lesson taught{.start = start,
                  .input_level = level_for(input, symbols.size(), mean_power(symbols)),
                  .symbols = {symbols.begin(), symbols.end()},
                  .phases = std::vector<double>(symbols.size()),
                  .usable = std::vector<std::uint8_t>(symbols.size(), 1)};
    // What was sent before the training is not known, so it cannot be fed back.
    std::fill_n(taught.usable.begin(), std::min<std::size_t>(12, symbols.size() / 12), 0);
    exclude_gaps(taught, d_plan.format.rate);
    set_ramp(taught,
             std::clamp(seen.frequency, -d_plan.frequency_limit(), d_plan.frequency_limit()));
    d_real_input = input.real && d_plan.format.carrier == 0;
    d_centre = -int(std::lround(seen.peak));
    d_base = d_plan.terms;
    const bool has_constant =
        std::ranges::any_of(d_base, [](const term& t) { return t.order == 0; });
    if (taught.input_level.offset != sample() && !has_constant)
        d_base.push_back(input_offset);
    return taught;
}

/// Also refines the lesson's frequency, for as long as that helps.
fit teacher::fit_linear(lesson& head) const
{
    std::vector<term> terms;
    std::ranges::copy_if(d_base, std::back_inserter(terms),
                         [](const term& t) { return t.order <= 1; });
    selection wanted = choices(head, terms.empty() ? d_base : terms, false);
    if (d_plan.max_terms == 0 && !holds(terms, input_offset)) {
        wanted.candidates = {input_offset};
        wanted.limit = 1;
    }
    fit best = select_terms(rows_of(head), wanted);
    for (int pass = 0; pass < 4 && d_plan.frequency_limit() > 0 && !real(); ++pass) {
        lesson moved = head;
        const double frequency = head.frequency + run(best.equalizer, head, 0).drift(head);
        set_ramp(moved, std::clamp(frequency, -d_plan.frequency_limit(), d_plan.frequency_limit()));
        fit next = fit_terms(rows_of(moved), best.equalizer.terms, false);
        if (!(next.error < 0.995 * best.error))
            break;
        best = std::move(next);
        head = std::move(moved);
    }
    return best;
}

fit teacher::fit_all(const lesson& taught, const std::vector<term>& favourites) const
{
    selection wanted = choices(taught, d_base, true);
    wanted.favourites = favourites;
    return select_terms(rows_of(taught), wanted);
}

// Where all points have one amplitude, cubes of the input can act as a soft slicer. That lowers the
// squared error and adds wrong decisions, so on a noisy link they must prove themselves by a count.
fit teacher::fit_for_fewest_errors(const lesson& taught, const fit& linear, float phase_gain)
{
    d_input_cubes = true;
    fit with_cubes = fit_all(taught, linear.equalizer.terms);
    if (d_plan.max_terms == 0 || spread(d_constellation->points()).swing > 0.01 ||
        taught.decision_noise < 2e-4)
        return with_cubes;
    d_input_cubes = false;
    fit without = fit_all(taught, linear.equalizer.terms);
    const auto mistakes = [&](const fit& tried) {
        return run(tried.equalizer, taught, phase_gain, true).mistakes;
    };
    d_input_cubes = mistakes(with_cubes) + 3 < 0.6 * mistakes(without);
    return d_input_cubes ? with_cubes : without;
}

selection teacher::choices(const lesson& taught, std::vector<term> base, bool products) const
{
    selection wanted{std::move(base), {}, {}, d_plan.max_terms, real()};
    if (d_plan.max_terms == 0)
        return wanted;
    const spread sent(taught.symbols), all(d_constellation->points());
    const auto [lowest, highest] = std::ranges::minmax(taught.phases);
    wanted.candidates = candidate_terms({.rate = d_plan.format.rate,
                                         .centre = d_centre,
                                         .passband = d_plan.format.carrier != 0,
                                         .real_input = d_real_input,
                                         .real_symbols = d_constellation->real(),
                                         .conjugates = sent.shows_images_of(all),
                                         .products = products && sent.shows_products_of(all),
                                         .input_cubes = d_input_cubes,
                                         .derotate = d_plan.derotate,
                                         .drifting = highest - lowest > 0.5});
    std::erase_if(wanted.candidates, [&](const term& t) { return holds(wanted.base, t); });
    return wanted;
}

teacher::replay teacher::run(const model& equalizer, const lesson& taught, float phase_gain,
                             bool deciding) const
{
    engine trial(d_plan.format, *d_constellation);
    trial.load(equalizer);
    trial.input_level = taught.input_level;
    trial.loop = {taught.phases[0], taught.frequency, phase_gain};
    replay played;
    block_result block;
    double blocks = 1e-9;
    for (std::size_t n = 0; n < taught.size(); n += block.count) {
        trial.run(taught.start.after(n, d_plan.format.rate),
                  std::min(block_size, taught.size() - n),
                  deciding && n > 0 ? nullptr : &taught.symbols[n], {}, block);
        trial.follow_frequency(block, d_plan.frequency_limit());
        played.equalized.insert(played.equalized.end(), block.equalized.begin(),
                                block.equalized.begin() + block.count);
        for (std::size_t i = 0; i < block.count; ++i)
            played.phases.push_back(block.phase(i));
        for (std::size_t i = 0; deciding && i < block.count; ++i)
            played.mistakes += std::norm(block.symbols[i] - taught.symbols[n + i]) > 1e-3F ? 1 : 0;
        if (n == 0 && taught.size() > block_size) // The feedback started empty.
            continue;
        const double weight = double(block.count) * taught.usable[n + block.count - 1];
        played.error += weight * std::log(block.error + 1e-9);
        blocks += weight;
    }
    played.error = std::exp(played.error / blocks);
    return played;
}

// A faster loop slips sooner once decisions go wrong, so it has to be clearly better.
float teacher::best_phase_gain(const model& equalizer, const lesson& taught) const
{
    if (d_plan.phase_gain || taught.size() < 400 || real())
        return d_plan.phase_gain.value_or(usual_phase_gain);
    const lesson recent = latest(taught, 1024, d_plan.format.rate);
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

void teacher::follow_phase(const model& equalizer, lesson& taught, float phase_gain) const
{
    const replay played = run(equalizer, taught, phase_gain);
    played.exclude_outliers(taught);
    taught.phases = played.phases;
    if (taught.size() >= 1024) {
        const double slope = (taught.phases.back() - taught.phases[0]) / double(taught.size());
        taught.frequency = std::clamp(slope, -d_plan.frequency_limit(), d_plan.frequency_limit());
    }
}

} // namespace gr::mlse::volterra
