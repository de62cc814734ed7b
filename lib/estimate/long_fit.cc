// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/long_fit.h"

#include "dsp/sample_moves.h"
#include "dsp/vector_ops.h"
#include "estimate/delay_profile.h"

#include <numeric>

namespace gr::mlse
{
namespace
{
/// With fewer known symbols, chance hides all but the echoes that the sparse fit finds too.
constexpr std::int64_t least_training = 128;
/// The data that is fitted. The estimate's error is then about a tenth of the noise, at most.
constexpr std::int64_t most_data = 4096;
/// Rounds on the training alone and on all the symbols, and steps of the solver in a round.
constexpr int training_rounds = 3, final_rounds = 3, first_steps = 8, later_steps = 3;
/// Rounds in all. A carrier that needs more is left to the tracker.
constexpr int most_rounds = 14;
/// More symbols that leave this much more noise show that the channel does not hold still.
constexpr double moving = 1.3;
/// A fit that leaves this much more noise than the first has found no true echo.
constexpr double misfit = 2;
/// Far paths that are each too weak to show must together leave no more of the noise than this.
constexpr double worth_more_taps = 0.88;
/// Noise that is so much denser in the signal's band may be paths that the taps lack.
constexpr double least_colour = 1.15;

/// The share of the estimate's energy that lies outside the other's taps.
double share_beyond(const channel_estimate& state, const channel_estimate& other)
{
    const std::int64_t first = std::llround(other.position_of(0, 0) - state.position_of(0, 0));
    double sum = 0;
    for (std::int64_t n = 0; n < std::ssize(state.taps); ++n)
        sum += n < first || n >= first + std::ssize(other.taps) ? std::norm(state.taps[n]) : 0;
    return sum / state.energy();
}

/// A first fit that leaves most paths as noise cannot have seen a drift, or a phase that wanders.
void straighten(channel_estimate& state, symbol_range fitted)
{
    constexpr double noisy = 0.5; // Of the signal.
    if (state.noise_ratio() < noisy)
        return;
    sync_state& sync = state.sync;
    const double first = state.position_of(fitted.first, state.centroid()),
                 last = state.position_of(fitted.end, state.centroid()),
                 middle = (first + last) / 2, reach = (last - first) / 4;
    const drift_state of_detail{sync.detail_at(middle),
                                (sync.detail_at(middle + reach) - sync.detail_at(middle - reach)) /
                                    (2 * reach),
                                -sync.carrier.curvature};
    sync.detail.reset();
    sync.steer_carrier(middle, of_detail);
}
} // namespace

long_fit::long_fit(const signal_model& signal, sampler& source, channel_fit& fit,
                   adaptive_equalizer& equalizer, data_decider& decider)
    : d_signal(signal), d_source(source), d_fit(fit), d_equalizer(equalizer), d_decider(decider),
      // Further off, a training would be the next frame's.
      d_reach(std::min(longest_channel - 2,
                       (signal.frame.end().value_or(unbounded) - signal.frame.first()) * 3 / 4))
{
}

bool long_fit::suits() const
{
    const receiver_config& config = d_signal.config;
    return d_signal.frame.training().size() >= least_training && !d_signal.has_mean() &&
           !d_signal.word.line && config.tracking == tracking_method::kalman &&
           d_signal.patience() > 4 * longest_channel;
}

symbol_range long_fit::goal() const
{
    const frame_map& frame = d_signal.frame;
    const std::int64_t data = std::min(most_data, d_signal.patience() - 3 * longest_channel);
    return {std::max(frame.first(), -most_data / 8),
            std::min({frame.end().value_or(unbounded), frame.training().end + data,
                      longest_channel + most_data})};
}

std::int64_t long_fit::needs(const acquired& found) const
{
    return std::int64_t(
        found.state.position_of(goal().end + d_reach + max_channel_memory, found.state.centroid()));
}

/// How many of `count` rows from this one on the stream holds.
std::int64_t long_fit::rows_heard(const channel_estimate& state, std::int64_t first,
                                  std::int64_t count) const
{
    return std::clamp<std::int64_t>(
        std::int64_t((double(d_source.stop()) - state.position_of(first, 0)) /
                     (state.sync.rate * double(state.sps))),
        0, count);
}

/// Correlates what the fit leaves with the training, at every lag of the window.
bool long_fit::has_far_echo(channel_estimate& state)
{
    const std::int64_t count = std::min(d_signal.frame.training().size(), longest_channel),
                       first = state.centre() - d_reach, rows = count + 2 * d_reach;
    sample_block& block = d_fit.block();
    block.compare(d_source, state, first, first + rows);
    // Quiet rows must not count for so much that a few of them decide.
    constexpr double least_noise = 0.1;
    const std::int64_t heard = rows_heard(state, first, rows);
    d_weights.assign(rows, 0);
    std::fill_n(d_weights.begin(), heard,
                float(1 / (state.noise.power + least_noise * state.energy() / double(state.sps))));
    d_taps.assign(state.sps, std::vector<sample>(2 * d_reach + 1));
    d_regression.load(d_signal.training().first(count), block.residual(), state.sps, d_weights,
                      d_taps);
    std::vector<float> significance = d_regression.significance(d_taps);
    significance.resize(std::clamp<std::int64_t>(heard - least_training, 0, 2 * d_reach + 1));
    if (!lags_of_paths(significance, state.real_input ? 1 : 2).empty())
        return true;

    // A diffuse tail follows the taps. What it leaves is denser in the signal's band than noise is.
    constexpr std::int64_t tail = 96;
    constexpr double if_coloured = 1.25, if_white = 2;
    const std::int64_t end = d_reach + state.span() - state.centre();
    return end + tail <= std::ssize(significance) &&
           std::reduce(&significance[end], &significance[end] + tail) / tail >
               (state.noise.in_band > least_colour * state.noise.power ? if_coloured : if_white);
}

/// Paths that the fit lacks colour its noise, or have not yet come and will add to the power.
bool long_fit::may_hide_more(const acquired& found)
{
    constexpr std::int64_t group = 128;
    constexpr double more_power = 1.2;
    const channel_estimate& state = found.state;
    if (state.sps == 1 || state.noise.in_band > least_colour * state.noise.power)
        return true;
    const std::int64_t first = found.fitted.end + state.centre(),
                       count = rows_heard(state, first, d_reach) / group * group;
    const double usual = group * (state.energy() + double(state.sps) * state.noise.power);
    const std::span<const sample> later =
        d_source.read(state.sync, first * state.sps, (first + count) * state.sps);
    for (std::int64_t row = 0; row < count; row += group)
        if (energy(later.subspan(row * state.sps, group * state.sps)) > more_power * usual)
            return true;
    return false;
}

bool long_fit::is_needed(acquired& found)
{
    channel_estimate& state = found.state;
    if (!suits() || state.span() > 2 * d_reach || holds_narrow_signal(state))
        return false;
    // The tracker learns a long channel slowly, and errs meanwhile. A line that is a low-pass has a
    // weak tail, which a training is too short to show.
    constexpr double error_free_mse = 0.1, narrow = 2.2;
    constexpr std::int64_t long_span = 32;
    if (!found.moves &&
        (state.span() > long_span || (state.real_input && state.correlation() > narrow))) {
        d_equalizer.tune(state, d_decider.purpose());
        if (d_equalizer.expected_mse() > error_free_mse)
            return true;
    }
    return may_hide_more(found) && has_far_echo(state);
}

/// How much of the signal's power these rows of the window have.
float long_fit::share_of_signal(const channel_estimate& state, symbol_range rows)
{
    const auto power_in = [&](symbol_range part) {
        return energy(d_source.read(state.sync, (part.first - d_lead) * state.sps,
                                    (part.end - d_lead) * state.sps)) /
               float(part.size());
    };
    constexpr float silent = 0.4F;
    const std::int64_t known = std::min(d_signal.frame.training().end, goal().end);
    return power_in(rows) > silent * power_in({d_reach + known / 2, d_reach + known}) ? 1 : 0;
}

void long_fit::begin(const acquired& found)
{
    const channel_estimate& state = found.state;
    d_lead = std::clamp<std::int64_t>(d_reach - std::lrint(state.peak()) / state.sps, 0,
                                      2 * d_reach + 1 - state.span());
    d_taps.assign(state.sps, std::vector<sample>(2 * d_reach + 1));
    for (std::int64_t p = 0; p < state.sps; ++p)
        pick(&state.taps[p], state.sps, std::span(d_taps[p]).subspan(d_lead, state.span()));
    d_noise = state.noise.power;
    d_doubt = 0;
}

/// Finds whether silence or other symbols lie on each side of the frame.
void long_fit::look_around(const channel_estimate& state)
{
    constexpr std::int64_t judged = 32;
    const frame_map& frame = d_signal.frame;
    const std::int64_t start = frame.first() + d_lead, end = goal().end + d_lead + state.span();
    d_before = frame.first() < goal().first ? 1 : share_of_signal(state, {start - judged, start});
    d_after = frame.end() != goal().end ? 1 : share_of_signal(state, {end, end + judged});
}

void long_fit::weigh_rows(const channel_estimate& state, symbol_range symbols)
{
    const std::int64_t lags = 2 * d_reach + 1;
    std::vector<float> below(lags + 1); // The taps' power in a sample, up to each lag.
    for (std::int64_t l = 0; l < lags; ++l) {
        below[l + 1] = below[l];
        for (const std::vector<sample>& plane : d_taps)
            below[l + 1] += std::norm(plane[l]) / float(d_taps.size());
    }
    const symbol_range training = d_signal.frame.training(), all = goal();
    const std::array<std::pair<std::int64_t, float>, 6> steps{
        {{all.first, 1},
         {symbols.first, d_doubt},
         {training.first, 0},
         {std::min(training.end, symbols.end), d_doubt},
         {symbols.end, 1},
         {all.end, d_after}}};
    d_leak.assign(symbols.size() + lags - 1, d_before * below[lags]);
    for (float last = d_before; const auto& [symbol, variance] : steps) {
        for (std::int64_t n = std::max<std::int64_t>(symbol - symbols.first, 0);
             n < std::ssize(d_leak); ++n)
            d_leak[n] += (variance - last) * below[std::min(n + symbols.first - symbol + 1, lags)];
        last = variance;
    }
    const std::int64_t heard = rows_heard(state, symbols.first - d_lead, std::ssize(d_leak));
    d_weights.assign(d_leak.size(), 0);
    for (std::int64_t n = 0; n < heard; ++n)
        d_weights[n] = 1 / (float(d_noise) + std::max(d_leak[n], 0.F));
}

void long_fit::load(channel_estimate& state, symbol_range symbols)
{
    weigh_rows(state, symbols);
    const std::int64_t first = (symbols.first - d_lead) * state.sps;
    d_regression.load(state.symbols.range(symbols.first, symbols.end),
                      d_source.read(state.sync, first, first + std::ssize(d_weights) * state.sps),
                      state.sps, d_weights, d_taps);
}

/// From the rows in which the strongest path carries these symbols.
void long_fit::measure_noise(symbol_range symbols, double freedom)
{
    const std::vector<float> powers = d_regression.residual_powers();
    double sum = 0, total = 1e-30;
    for (std::int64_t n = d_reach; n < d_reach + symbols.size(); ++n) {
        const double say = d_weights[n] * d_weights[n];
        sum += say * (powers[n] / std::max(1 - freedom / double(symbols.size()), 0.3) - d_leak[n]);
        total += say;
    }
    constexpr double steepest_fall = 0.25;
    constexpr double rounding = 1e-5;
    d_overexplained = sum / total < -rounding;
    d_noise = std::max({sum / total, steepest_fall * d_noise, 1e-6});
}

/// Fits `result.fitted`, and gives the estimate the lags that matter.
void long_fit::fit(acquired& result, int rounds)
{
    channel_estimate& state = result.state;
    load(state, result.fitted);
    const std::vector<float> significance = d_regression.significance(d_taps);
    const double parts = state.real_input ? 1 : 2;
    symbol_range lags = significant_lags(significance, parts);
    if (lags.empty())
        lags = {d_lead, d_lead + state.span()};
    std::vector<float> prior = prior_of(significance, lags, parts);
    double freedom = 0;
    for (std::size_t l = 0; l < prior.size(); ++l) {
        freedom += prior[l] / (1 + prior[l]);
        prior[l] /= d_regression.information()[l];
    }
    d_regression.solve(prior, rounds, d_taps);
    measure_noise(result.fitted, freedom);

    state.reframe(lags.first - d_lead, lags.size());
    d_lead = lags.first;
    for (std::int64_t n = 0; n < std::ssize(state.taps); ++n)
        state.taps[n] = d_taps[n % state.sps][d_lead + n / state.sps];
    // To a detector the taps' errors are noise too, and its decisions have hidden as much again.
    state.noise.clear();
    state.noise.assume_white(d_noise * (1 + 2 * freedom / double(result.fitted.size())));
    result.quality.paths = std::size_t(freedom) + 1;
    result.quality.rows = double(result.fitted.size());
}

void long_fit::decide(acquired& result, symbol_range symbols)
{
    channel_estimate& state = result.state;
    const std::int64_t known = d_signal.frame.training().end, step = d_signal.step();
    result.fitted = symbols;
    d_equalizer.tune(state, d_decider.purpose());
    if (symbols.first < 0)
        d_decider.decide(result, {symbols.first, known});
    if (symbols.end <= known)
        return;
    // Behind a strong echo, the errors of an open end reach back for several spans.
    const std::int64_t ahead =
        std::min(symbols.end + std::max<std::int64_t>(d_equalizer.lookahead() - state.span(), 0),
                 goal().end);
    const bool silent = ahead == goal().end && d_after == 0;
    const std::int64_t end = ahead + (silent ? 0 : std::max<std::int64_t>(state.span(), 32));
    std::ranges::fill(state.symbols.range(end, end + 2 * d_reach), sample{});
    const symbol_window window{known, known + (end - known) / step * step, silent, 0};
    d_equalizer.detect(state, window);
    d_doubt = float(d_equalizer.soften(state, window, {known, symbols.end}).variance);
}

void long_fit::refine_sync(acquired& result)
{
    channel_estimate& state = result.state;
    sample_block& block = d_fit.block();
    // The rows end where the first paths bring symbols that are not decided.
    std::int64_t early = 0;
    while (energy(std::span(state.taps).first((early + 1) * state.sps)) <
           std::min(d_noise, state.energy() / 4))
        ++early;
    const std::int64_t first =
        d_before == 0 ? early : std::min(state.centre(), early + result.fitted.size() / 2);
    block.compare(d_source, state, result.fitted.first + first, result.fitted.end + early);
    state.noise.clear();
    state.noise.add(block.residual());
    const sample offset = block.dc_error(d_source, state, block.residual().size());
    d_fit.fit_sync(state);
    state.sync.dc += offset / state.sync.gain;
    result.quality.loops = d_fit.quality().loops;
}

/// As many symbols again as are fitted, or as far as the carrier's phase can be predicted.
std::int64_t long_fit::step_from(const acquired& result) const
{
    constexpr double sigmas = 2.5;
    const drift_belief& carrier = result.quality.loops.carrier().belief();
    std::int64_t more = result.fitted.size();
    while (!result.state.real_input && more > least_training &&
           sigmas * std::sqrt(carrier.variance_at(carrier.time + double(more))) >
               d_signal.phase_tolerance())
        more = more * 3 / 4;
    return more;
}

void long_fit::run(acquired& found)
{
    acquired result = found;
    result.quality = {1, 0, found.quality.loops, {}, {}, false};
    result.moves = result.misfit = false;
    const symbol_range all = goal();
    result.fitted = {0, std::min(d_signal.frame.training().end, all.end)};
    straighten(result.state, found.fitted);
    begin(result);
    d_decider.forget();
    for (int round = 0; round < training_rounds; ++round) {
        look_around(result.state);
        if (round == training_rounds - 1)
            refine_sync(result);
        fit(result, first_steps);
    }

    double least = d_noise / result.state.energy();
    bool overexplained = false;
    for (int repeats = 0, rounds = 0; repeats < final_rounds && rounds < most_rounds; ++rounds) {
        acquired grown = result;
        const symbol_range before = result.fitted;
        const std::int64_t more = step_from(result);
        decide(grown,
               {std::max(all.first, before.first - more), std::min(all.end, before.end + more)});
        refine_sync(grown);
        fit(grown, later_steps);
        const double noise = d_noise / grown.state.energy();
        if (noise > moving * least * (before.size() > d_signal.frame.training().size() ? 1 : 2))
            break;
        const bool grew = grown.fitted.size() > before.size();
        result = std::move(grown);
        overexplained = d_overexplained;
        constexpr double settled = 0.985;
        if (!grew && noise > settled * least)
            break;
        repeats += grew ? 0 : 1;
        least = noise;
    }

    // A neighbouring frame's training passes for an echo, but that echo does not carry the data.
    // Only a known length keeps neighbours out of reach, so that the training alone can prove one.
    // The fit must explain about as much as the first, which may not yet have met a far echo.
    channel_estimate& state = result.state;
    const double first_noise = found.state.noise.power / found.state.energy();
    const bool grew = result.fitted.size() > d_signal.frame.training().size();
    const bool has_echo = share_beyond(state, found.state) >= first_noise / 2;
    const bool is_far = state.span() > 4 * max_channel_memory;
    const double with_data = has_echo ? misfit
                             : is_far ? worth_more_taps
                                      : moving,
                 on_training = has_echo && d_signal.frame.end() ? 1 : 0;
    if (overexplained || least > (grew ? with_data : on_training) * first_noise)
        return;
    // A short channel goes to the tracker, which starts at the training's end.
    const bool is_long = state.is_long();
    result.whole = is_long && result.fitted.first == d_signal.frame.first() &&
                   result.fitted.end == d_signal.frame.end();
    if (!result.whole && (!is_long || state.sync.detail))
        result.fitted.end = std::min(result.fitted.end, d_signal.frame.training().end);
    refine_sync(result);
    found = std::move(result);
}

} // namespace gr::mlse
