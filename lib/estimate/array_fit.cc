// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/array_fit.h"

#include "estimate/impropriety.h"

#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{
/// A longer training pins the model down by itself.
constexpr std::int64_t short_training = 96;
/// A longer one starts the next fit by itself, whose growth takes more care over the phase.
constexpr std::int64_t tiny_training = 48;
/// Symbols that are fitted beyond the sync word's, unless the frame is short enough to fit whole.
constexpr std::int64_t further = 192;
/// Training symbols for each lag of the first fit.
constexpr std::int64_t symbols_per_lag = 5;
/// Below this normalized MSE there are no errors to speak of.
constexpr double error_free_mse = 0.05;
/// Symbols by which a peak, and a hint, may miss the strongest path.
constexpr std::int64_t peak_reach = 2, hint_reach = 8;
/// Nats against each symbol by which they do.
constexpr double miss_price = 1;
/// Nats in a row by which a candidate may trail: on the training, and on decisions.
constexpr double hopeless = 1, trailing = 0.5;
constexpr int most_rounds = 5;

symbol_range widened(symbol_range lags, std::int64_t by)
{
    return {lags.first - by, lags.end + by};
}

/// Sorts the candidates, the best first, and keeps at most so many that are within the margin.
template <class Candidate>
void drop_trailing(std::vector<Candidate>& all, double margin, std::size_t most)
{
    std::ranges::sort(all, {}, [](const Candidate& each) { return each.model.cost; });
    while (all.size() > most ||
           (!all.empty() && all.back().model.cost > all[0].model.cost + margin))
        all.pop_back();
}
} // namespace

array_fit::array_fit(const signal_model& signal, sampler& source, channel_fit& fit,
                     adaptive_equalizer& equalizer, data_decider& decider)
    : d_signal(signal), d_source(source), d_fit(fit), d_equalizer(equalizer), d_decider(decider),
      d_design(signal, source)
{
}

/// The symbols to fit in the end.
symbol_range array_fit::goal() const
{
    const frame_map& frame = d_signal.frame;
    const symbol_range word = d_signal.word.fitted;
    const std::int64_t end =
        std::min(frame.end().value_or(unbounded), frame.training().end + d_signal.patience() / 2);
    if (end - frame.first() <= longest_still)
        return {frame.first(), end};
    return {word.first > 0 ? word.first : std::max(frame.first(), -further / 2),
            std::min(end, word.end + further)};
}

bool array_fit::hears_real_rival(acquired& single, bool promised)
{
    channel_estimate& state = single.state;
    if (state.real_input ||
        (single.locked &&
         state.noise_ratio() < error_free_mse * d_signal.constellation.gap_squared / 8))
        return false;
    const auto sps = state.sps;
    const double rotation = d_signal.config.rotation;
    // A failed attempt's carrier may be far off. One that erred has left mostly its own errors.
    constexpr double least_colour = 1.4, erring = 0.1;
    if (promised && single.locked && state.noise_ratio() > erring &&
        state.noise.in_band > least_colour * state.noise.power)
        return true;
    if (promised && !single.locked) {
        const auto start = std::int64_t(state.position_of(goal().first, state.centroid()));
        sync_state plain = tuned_to(d_signal.carrier_frequency(), state.sync.dc);
        plain.gain = state.sync.gain;
        if (is_improper(d_source.read(plain, start, start + goal().size() * sps), sps, rotation) ||
            state.noise.in_band > least_colour * state.noise.power)
            return true;
    }
    const symbol_range seen = single.locked ? single.fitted : goal();
    d_fit.block().compare(d_source, state, seen.first + state.centre(), seen.end + state.centre());
    return is_improper(d_fit.block().residual(), sps, rotation);
}

void array_fit::seed_from_decisions(const acquired& single, bool real,
                                    std::vector<candidate>& seeds)
{
    acquired fit = single;
    channel_estimate& state = fit.state;
    const std::int64_t most = fit.fitted.size() / symbols_per_lag, centre = state.centre();
    const symbol_range lags{
        std::max<std::int64_t>(0, centre - most / 2),
        std::min(state.span() + (d_signal.antennas == 1 ? 12 : 2), centre + most / 2 + 1)};
    combiner input = d_design.input_for(state, real);
    if (std::optional<array_model> model = d_design.fit(state, input, fit.fitted, lags))
        seeds.push_back({std::move(fit), std::move(input), std::move(*model)});
}

/// The signal and its rival have the same carrier, so both add to the line that shows it.
void array_fit::tune_to_real_symbols(channel_estimate& state, bool trusted)
{
    drift_state& carrier = state.sync.carrier;
    carrier.curvature = 0;
    if (!trusted || d_signal.max_cfo == 0)
        carrier.slope = d_signal.carrier_frequency();
    if (d_signal.max_cfo == 0)
        return;
    const double cycles = trusted ? 1 / double(d_signal.word.symbols.size()) : d_signal.max_cfo;
    d_design.read(state, d_design.input_for(state, false), goal());
    carrier.slope +=
        carrier_of_real_symbols(d_design.branches(), state.sps, d_signal.config.rotation,
                                2 * std::numbers::pi * d_signal.config.usual_cfo,
                                2 * std::numbers::pi * std::min(cycles, 0.24)) /
        double(state.sps);
}

/// For each order of the predictor, the lags that fit best. `reach` is how far the start may be
/// off, and its frequency is `trusted` or not.
void array_fit::seed_from_training(const sync_state& start, std::int64_t reach, bool real,
                                   bool trusted, std::vector<candidate>& seeds)
{
    acquired fit{channel_estimate(d_signal), {}, d_signal.word.fitted};
    channel_estimate& state = fit.state;
    state.sync = start;
    state.put_training(d_signal);
    if (real)
        tune_to_real_symbols(state, trusted);
    combiner input = d_design.input_for(state, real);
    const std::int64_t span = std::max<std::int64_t>(fit.fitted.size() / symbols_per_lag, 2);
    if (fit.fitted.size() >= short_training) {
        if (std::optional<array_model> model =
                d_design.fit(state, input, fit.fitted, {-span / 3, span - span / 3}))
            seeds.push_back({std::move(fit), std::move(input), std::move(*model)});
        return;
    }

    d_design.read(state, input, widened(fit.fitted, reach + span));
    // For white noise and for two orders: the best of the likely starts, and of all.
    std::array<std::array<std::optional<array_model>, 2>, 3> best;
    for (std::int64_t miss = -reach; miss <= reach; miss += std::max<std::int64_t>(span / 4, 1)) {
        const symbol_range lags{miss - (span - 1) / 3, miss - (span - 1) / 3 + span},
            rows = combiner_design::rows_within(fit.fitted, lags);
        array_regression* fitted = d_design.regress(state, rows, lags);
        const std::int64_t highest =
            array_regression::highest_order(d_design.branches().planes.size(), rows.size(), span);
        const double price = miss_price * double(std::abs(miss)) / double(rows.size());
        for (std::int64_t i = 0; fitted != nullptr && i < std::min<std::int64_t>(highest + 2, 3);
             ++i) {
            const std::int64_t order = i < 2 || highest < 3 ? i - 1 : fitted->best_order();
            const double cost = fitted->cost(order) + price;
            std::optional<array_model>& kept = best[i][std::abs(miss) <= peak_reach ? 0 : 1];
            if (cost < (kept ? kept->cost : std::numeric_limits<double>::max())) {
                kept = fitted->model(order);
                kept->cost = cost;
            }
        }
    }
    for (auto& [near, far] : best) {
        if (far && (!near || far->cost < near->cost))
            seeds.push_back({fit, input, std::move(*far)});
        if (near)
            seeds.push_back({fit, input, std::move(*near)});
    }
}

/// Decides the data behind the candidate's combiner, and fits that again.
bool array_fit::improve(candidate& each)
{
    acquired& fit = each.fit;
    channel_estimate& state = fit.state;
    // Decisions far from the training must wait until the carrier's frequency is better known.
    const std::int64_t more =
        each.model.real || d_signal.max_cfo == 0
            ? longest_still
            : fit.fitted.size() / (d_signal.config.constellation.size() > 4 ? 3 : 1);
    const symbol_range symbols{std::max(goal().first, fit.fitted.first - more),
                               std::min(goal().end, fit.fitted.end + more)};
    d_design.install(each.model, each.input, state);
    d_decider.forget();
    d_equalizer.tune(state, d_decider.purpose());
    each.changed = d_decider.decide(fit, symbols) || symbols.size() > fit.fitted.size();
    fit.fitted = symbols;
    if (!each.model.real) {
        d_fit.block().compare(d_source, state, symbols.first + state.centre() + 2,
                              symbols.end + state.centre() - 2);
        state.noise.assume_white(d_fit.block().power());
        each.changed = d_fit.fit_sync(state) > 0.03 || each.changed;
    }
    std::optional<array_model> model =
        d_design.fit(state, each.input, symbols,
                     widened(each.model.lags, std::clamp<std::int64_t>(symbols.size() / 64, 2, 8)));
    if (model)
        each.model = std::move(*model);
    return model.has_value();
}

/// Improves the candidates together, dropping those that fall behind, until at most one is left.
void array_fit::compete(std::vector<candidate>& all)
{
    for (int on_all = 0; on_all < most_rounds && !all.empty();) {
        bool changed = false;
        std::erase_if(all, [&](candidate& each) {
            const bool failed = each.changed && !improve(each);
            changed = changed || each.changed;
            return failed;
        });
        if (!changed)
            break;
        if (std::ranges::any_of(
                all, [&](const candidate& each) { return each.fit.fitted.size() < goal().size(); }))
            continue;
        drop_trailing(all, trailing, std::max(3 - on_all++, 1));
    }
    drop_trailing(all, 0, 1);
}

/// Wrong decisions fit the noise along the real axis, which looks a little like a rival.
bool array_fit::cancels_rival(candidate& each)
{
    constexpr double least_gain = 0.45; // Nats in a row, over a model that is not real.
    combiner input = d_design.input_for(each.fit.state, false);
    const std::optional<array_model> plain =
        d_design.fit(each.fit.state, input, each.fit.fitted, each.model.lags);
    return plain && plain->cost > each.model.cost + least_gain;
}

std::optional<array_fit::outcome> array_fit::run(acquired& single, const sync_state& start,
                                                 const correlation_peak& peak, bool promised)
{
    const bool several = d_signal.antennas > 1,
               complex = several || peak.through || holds_narrow_signal(single.state),
               real = d_signal.constellation.real && d_signal.training_is_points &&
                      (several || hears_real_rival(single, promised));
    if ((!complex && !real) || d_signal.has_mean())
        return {};

    d_design.measure_levels(
        single.state, {goal().first + single.state.centre(), goal().end + single.state.centre()});
    sync_state hinted = tuned_to(d_signal.carrier_frequency());
    hinted.carrier_origin = hinted.position = double(peak.hint.value_or(0));
    hinted.narrow = start.narrow;
    const bool is_short = d_signal.word.fitted.size() < short_training;
    // Each kind of model competes by itself, since a real one fits even wrong decisions better.
    std::vector<candidate> seeds;
    for (const bool as_real : {false, true}) {
        if (!(as_real ? real : complex))
            continue;
        const std::vector<candidate> earlier = std::exchange(seeds, {});
        const bool from_hint = is_short && peak.hint;
        if (from_hint)
            seed_from_training(hinted, hint_reach, as_real, false, seeds);
        if (from_hint ? !as_real && d_signal.max_cfo > 0 : is_short || !single.locked)
            seed_from_training(start, peak_reach, as_real, true, seeds);
        drop_trailing(seeds, hopeless, seeds.size());
        if (!earlier.empty() || single.locked)
            seed_from_decisions(earlier.empty() ? single : earlier[0].fit, as_real, seeds);
        compete(seeds);
        seeds.insert(seeds.end(), earlier.begin(), earlier.end());
    }
    drop_trailing(seeds, 0, 1);
    if (seeds.empty())
        return {};
    candidate& best = seeds[0];
    if (!several && (complex ? best.model.white : !cancels_rival(best)))
        return {};

    channel_estimate& state = best.fit.state;
    d_design.install(best.model, best.input, state);
    sync_state from_peak = state.sync;
    from_peak.anchor -= std::ssize(combined_pulse(state.sps)) / 2;
    from_peak.detail.reset();
    const symbol_range training = d_signal.frame.training(), fitted = best.fit.fitted;
    const double share = std::min(double(training.size()) / double(fitted.size()), 1.0);
    return outcome{std::move(best.fit),
                   training.size() < tiny_training && fitted.size() > training.size() + 16,
                   from_peak,
                   (best.model.optimism - 1) / (best.model.optimism + 1) * best.model.rows * share,
                   best.model.optimism};
}

} // namespace gr::mlse
