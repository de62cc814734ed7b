// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/chunk_equalizer.h"

#include "dsp/vector_ops.h"
#include "estimate/path_estimates.h"

#include <utility>

namespace gr::mlse
{
namespace
{

// Those with no derivation are empirical. benchmarks/shortwave.py and benchmarks/packet_links.py
// show their effect.
/// The noise has risen if it is so many times what it was.
constexpr double more_noise = 1.25;
/// Symbols after the sync word over which the shapes learn from every chunk, and then between two
/// that they learn from.
constexpr std::int64_t youth = 6000, learning_period = 3000;
/// The last symbols of a long chunk that stand for all of it.
constexpr std::int64_t sampled_end = 256;
/// Rows before a silence that already lack some of their symbols.
constexpr std::int64_t rounded_edge = 8;

} // namespace

chunk_equalizer::chunk_equalizer(const signal_model& signal, sampler& source,
                                 symbol_timeline& timeline, double rotation)
    : d_signal(signal), d_source(source), d_timeline(timeline), d_fit(signal), d_tracker(signal),
      d_tones(signal, source), d_trellis(rotation)
{
}

void chunk_equalizer::start(const acquired& found, symbol_range word, effort chosen)
{
    d_effort = chosen;
    d_model =
        std::make_unique<path_model>(found.state, found.fitted, found.quality.rows, word.first);
    d_word = word;
    // A carrier ahead of the sync word is there for the radio to settle, and may be cut short.
    for (d_first = 0; d_first < word.first && d_timeline.at(d_first).is_known();)
        ++d_first;
    d_first = d_first < word.first ? 0 : word.first;
    d_tracker.start(found.quality.loops, word.end + d_model->centre);
    d_tracked = d_learned = 0;
    d_usual_noise = d_model->noise;
    d_usual_spread = d_model->spread_step;
    d_sparse = false;
    d_contradicted = false;
    d_known = {};
    d_syncs.clear();
    d_tones.restart();
    d_trellis.forget();
    d_report.start(*d_model, word.size());
}

bool chunk_equalizer::is_young(std::int64_t symbol) const { return symbol < d_word.end + youth; }

bool chunk_equalizer::is_described(symbol_range last) const
{
    constexpr std::int64_t enough = 512; // Symbols, which show the noise to 0.2 dB.
    return last.first - d_word.first >= enough;
}

bool chunk_equalizer::is_misfit() const
{
    return d_sparse &&
           d_model->noise > 2 * d_model->least_noise + transmitter_distortion * d_model->energy();
}

bool chunk_equalizer::is_loud(std::int64_t symbol) const
{
    constexpr double least_share = 0.2;
    return d_fit.power_from(symbol + d_model->centre) >
           double(d_model->sps) * d_usual_noise + least_share * d_model->energy();
}

std::int64_t chunk_equalizer::chunk_length(std::int64_t first) const
{
    std::int64_t length = length_for_fading(*d_model, d_timeline, first,
                                            std::max(first, d_word.end) - d_word.first, d_effort);
    if (first >= d_tracked)
        length = d_tracker.predictable(*d_model, first + d_model->centre, length);
    return std::min(length, d_signal.patience() / 2) +
           std::max<std::int64_t>(d_word.end - first, 0);
}

symbol_range chunk_equalizer::rows_for(const path_model& model, symbol_range symbols,
                                       std::int64_t end) const
{
    return rows_about(model, d_timeline, symbols, {d_first, end}, d_signal.patience(), d_effort);
}

void chunk_equalizer::fit(path_model& model, bool read, bool decided)
{
    if (read)
        d_fit.read(d_source, model, d_rows);
    d_timeline.gather(d_fit.symbols_needed(model), d_symbols);
    if (d_effort == effort::quick)
        d_fit.fit_gains(model, d_symbols, decided || !read); // The spread waits for the decisions.
    else
        d_fit.fit(model, d_symbols);
}

/// The last fit's rows teach the shapes, but do not join the model's past.
void chunk_equalizer::learn_and_fit(path_model& model, symbol_range rows)
{
    d_tracker.learner.learn(model, d_fit, d_symbols, rows, false);
    fit(model, false);
}

/// A few lost samples move the whole response, and the known symbols alone can find it again.
std::optional<path_fit::presence> chunk_equalizer::relearn(symbol_range symbols)
{
    constexpr double convincing = 150, least_share = 0.3, kept_past = 1e-4;
    path_model model = *d_model;
    model.past.scale(kept_past);
    model.spread_step = int(d_usual_spread);
    const symbol_range rows = std::exchange(d_rows, {symbols.first + model.lags.end, d_rows.end});
    fit(model, true);
    for (int round = 0; round < 4; ++round)
        learn_and_fit(model, d_rows);
    const path_fit::presence found = d_fit.presence_from(model, d_rows.first);
    const bool moved = found.evidence > std::max(convincing, least_share * found.expected) &&
                       model.noise < 3 * d_usual_noise;
    if (moved) {
        *d_model = std::move(model);
        d_learned = symbols.end;
        d_contradicted = true;
    }
    d_rows = moved ? rows_for(*d_model, symbols, d_timeline.end()) : rows;
    d_rows.end = std::min(d_rows.end, rows.end);
    fit(*d_model, true);
    return moved ? std::optional(found) : std::nullopt;
}

path_fit::presence chunk_equalizer::look(symbol_range symbols, std::int64_t planned_end,
                                         bool may_have_moved)
{
    path_model& model = *d_model;
    if (const auto kept = d_syncs.upper_bound(symbols.first);
        symbols.first < d_tracked && kept != d_syncs.end())
        model.sync = kept->second;
    d_rows = rows_for(model, {std::max(symbols.first, std::min(d_first, symbols.end)), symbols.end},
                      planned_end);
    d_sparse =
        limit_spread(model, d_timeline, symbols,
                     symbols.first > d_word.end ? std::optional(d_usual_spread) : std::nullopt);
    d_fit.heard_until = unbounded;
    fit(model, true);
    const path_fit::presence found =
        d_fit.presence_from(model, std::max(symbols.first, d_word.end) + model.lags.end - 3);
    if (d_effort == effort::quick)
        return found;
    constexpr double telling = 60, least_share = 0.05;
    if (may_have_moved && is_loud(symbols.first) && found.expected > telling &&
        found.evidence < least_share * found.expected && symbols.first > d_word.end)
        return relearn(symbols).value_or(found);
    // Shapes that were learned in a fade are too rough for a strong signal. The known symbols mend
    // them before any decision can go astray.
    const symbol_range rows{sent_rows(symbols).first, d_rows.end};
    for (int round = 0; round < 3 && is_misfit() && symbols.first > d_word.end; ++round)
        learn_and_fit(model, rows);
    // The acquisition's fit held still, and may have missed a path.
    constexpr double absent = -10; // Nats.
    constexpr int still_step = 5;  // 0.2 Hz at 2400 Bd.
    if (symbols.first < d_word.end + 2 * longest_chunk / 3 && found.evidence > absent)
        for (int round = symbols.first == 0 ? 2 : 1;
             round > 0 && (symbols.first == 0 || model.spread_step > still_step); --round)
            learn_and_fit(model, rows);
    return found;
}

/// Returns true if there was one in the last fit's residual. The fit has then been done again.
bool chunk_equalizer::cancel_tone()
{
    path_model& model = *d_model;
    const std::int64_t first = d_rows.first * model.sps;
    if (model.noise < more_noise * model.least_noise || !d_tones.is_due(model.sync, first))
        return false;
    std::vector<sample> residual(d_rows.size() * model.sps);
    for (std::int64_t n = 0; n < std::ssize(residual); ++n)
        residual[n] = d_fit.residual()[n % model.sps][n / model.sps];
    if (!d_tones.run(model.sync, first, residual))
        return false;
    model.noise = std::min(model.noise, d_usual_noise);
    fit(model, true);
    return true;
}

void chunk_equalizer::check_known(symbol_range symbols)
{
    symbols.first = std::max(symbols.first, d_word.end);
    d_contradicted = d_known.add(*d_model, d_fit, d_timeline, symbols) || d_contradicted;
}

std::optional<std::int64_t> chunk_equalizer::silent_from() const
{
    const std::optional<std::int64_t> row =
        mlse::silent_from(*d_model, d_fit, std::min(d_usual_noise, d_model->noise));
    return row ? std::optional(*row - d_model->centre) : std::nullopt;
}

void chunk_equalizer::end_at(std::int64_t symbol)
{
    d_fit.heard_until = symbol + d_model->centre - rounded_edge;
    d_model->noise = std::min(d_model->noise, d_usual_noise);
    fit(*d_model, false);
}

/// Gives the bits their LLRs.
void chunk_equalizer::demap(const path_model& model, const frame_chunk& chunk, coded_bits& bits,
                            int rounds)
{
    const equalizer_task task{model, d_fit, d_timeline, chunk.symbols, chunk.section, &bits};
    d_by_trellis = d_trellis.run(task);
    if (!d_by_trellis)
        d_linear.run(task, rounds);
    for (std::int64_t k = std::max(chunk.silent_from, chunk.symbols.first); k < chunk.symbols.end;
         ++k)
        for (unsigned i = 0;
             d_timeline[k].section == chunk.section && i < d_timeline[k].plan.data->width; ++i)
            bits.put(d_timeline[k].bit + i, 0);
}

void chunk_equalizer::equalize(const path_model& model, const frame_chunk& chunk, coded_bits& bits,
                               int rounds)
{
    demap(model, chunk, bits, rounds);
    d_timeline.soften(chunk.symbols, chunk.section, bits);
}

/// Steers the clock and the carrier by the last fit. Returns whether that is worth a new one.
bool chunk_equalizer::steer(symbol_range symbols)
{
    constexpr double worth_a_fit = 0.03; // Of the noise.
    // The shapes have moved since the acquisition, so its delays cannot be joined to these.
    const bool first = symbols.first < d_word.end && symbols.end >= d_tracked;
    if (!first && symbols.end <= d_tracked)
        return false;
    const symbol_range rows = sent_rows(symbols);
    const double change = d_tracker.steer(d_source, *d_model, d_fit, d_symbols, rows, first);
    path_tracker::steer_carrier(*d_model, d_fit, rows, !is_young(3 * symbols.end));
    d_tracked = symbols.end;
    return change > worth_a_fit * d_model->noise;
}

/// Learns from the last fit. Returns whether the channel is now much unlike what that showed.
bool chunk_equalizer::follow(symbol_range symbols, bool last)
{
    path_model& model = *d_model;
    const bool moved = steer(symbols);
    const bool surprised = model.noise > more_noise * d_usual_noise || is_misfit(),
               learns = is_young(symbols.first) || surprised ||
                        symbols.end > d_learned + learning_period || symbols.end == d_learned;
    if (moved && learns)
        fit(model, true);
    if (learns) {
        d_tracker.learner.learn(model, d_fit, d_symbols, sent_rows(symbols), last);
        d_learned = symbols.end;
    }
    return moved || surprised;
}

void chunk_equalizer::conclude(symbol_range symbols)
{
    // Symbols over which the usual noise and spread, and the least noise, follow.
    constexpr double noise_memory = 1024, spread_memory = 2048, least_noise_memory = 8192;
    const path_model& model = *d_model;
    const auto count = double(symbols.size());
    if (d_report.is_empty())
        d_usual_spread = model.spread_step;
    const symbol_range sampled{std::max(symbols.first, symbols.end - sampled_end), symbols.end};
    d_report.add_noise(model.noise, symbols.size(), d_timeline.mean_variance(sampled));
    d_usual_noise += std::min(count / noise_memory, 0.5) * (model.noise - d_usual_noise);
    d_model->least_noise =
        std::min(model.noise, model.least_noise * (1 + count / least_noise_memory));
    d_usual_spread += std::min(count / spread_memory, 1.0) * (model.spread_step - d_usual_spread);
    d_model->recentre();
}

/// Returns the power by which the decisions have changed the gains.
double chunk_equalizer::equalize_and_fit(const frame_chunk& chunk, coded_bits& bits, bool again)
{
    equalize(*d_model, chunk, bits, again ? 3 : 4);
    d_before = d_fit.gains();
    fit(*d_model, false);
    const symbol_range rows = sent_rows(chunk.symbols);
    const std::int64_t from = rows.first - d_rows.first;
    double change = 0;
    for (std::size_t p = 0; p < d_model->paths(); ++p)
        change += distance_squared(std::span(d_before[p]).subspan(from, rows.size()),
                                   std::span(d_fit.gains()[p]).subspan(from, rows.size()));
    return change / double(rows.size());
}

bool chunk_equalizer::is_unsettled(int round, round_result last, bool again) const
{
    constexpr double progress = 0.95; // What a round must leave of a misfit's noise.
    // What a later pass will mend anyway is not worth another round.
    constexpr double final_change = 0.04, early_change = 0.25;     // Of the noise.
    constexpr double final_log_ratio = 0.2, early_log_ratio = 0.5; // Of the noise to the last.
    const double noise = d_model->noise;
    return (is_misfit() && (round < 3 || noise < progress * last.noise_before)) ||
           last.change > (again ? early_change : final_change) * noise ||
           std::abs(std::log(noise / last.noise_before)) >
               (again ? early_log_ratio : final_log_ratio);
}

/// Equalizes and fits in turn, until the two agree.
void chunk_equalizer::settle(const frame_chunk& chunk, coded_bits* bits, bool again)
{
    constexpr int most_rounds = 4, most_misfit_rounds = 10;
    for (int round = 1;; ++round) {
        const double noise = d_model->noise,
                     change = bits != nullptr ? equalize_and_fit(chunk, *bits, again) : 0;
        if (round == 1 && cancel_tone() && bits != nullptr)
            continue;
        if (round == 1 && !again) // Later rounds would learn a moved response.
            check_known(chunk.symbols);
        if (bits == nullptr || round >= (is_misfit() ? most_misfit_rounds : most_rounds) ||
            !(is_unsettled(round, {change, noise}, again) ||
              (round == 1 && chunk.symbols.first < 2 * d_word.end)))
            return;
        follow(chunk.symbols, false);
        fit(*d_model, true);
    }
}

/// The end of a long chunk shows enough of the noise, the clock and the carrier.
void chunk_equalizer::decide_once(const frame_chunk& chunk, coded_bits* bits)
{
    constexpr std::int64_t remembered = farthest_anchor + echo_window;
    symbol_range learned = chunk.symbols;
    const symbol_range rows = d_rows;
    if (bits != nullptr) {
        demap(*d_model, chunk, *bits, 4);
        const bool is_long = learned.size() > remembered && chunk.silent_from == unbounded;
        d_timeline.soften(
            {is_long ? d_timeline.label_boundary(learned.end - remembered) : learned.first,
             learned.end},
            chunk.section, *bits);
        if (is_long) {
            learned.first = learned.end - sampled_end;
            d_rows.first = rows_of(*d_model, learned).first;
        }
        fit(*d_model, is_long, true);
    }
    d_fit.fit_noise(*d_model);
    d_report.add_energy(d_fit, sent_rows(learned));
    steer(learned);
    d_rows = rows;
}

void chunk_equalizer::decide(const frame_chunk& chunk, coded_bits* bits, bool again, bool is_last)
{
    if (d_effort == effort::quick && is_last && bits != nullptr && is_described(chunk.symbols))
        return demap(*d_model, chunk, *bits, 4);
    if (d_effort == effort::quick) {
        decide_once(chunk, bits);
        return conclude(chunk.symbols);
    }
    settle(chunk, bits, again);
    d_report.add_energy(d_fit, sent_rows(chunk.symbols));
    if (follow(chunk.symbols, true) && bits != nullptr) {
        fit(*d_model, true);
        equalize(*d_model, chunk, *bits, again ? 3 : 4);
    }
    if (again)
        check_known(chunk.symbols);
    conclude(chunk.symbols);
}

void chunk_equalizer::estimate(symbol_range symbols, std::vector<gaussian_belief>& out)
{
    d_linear.estimate({*d_model, d_fit, d_timeline, symbols}, out);
    follow(symbols, true);
    d_syncs[symbols.end] = d_model->sync;
    conclude(symbols);
}

std::vector<sample> chunk_equalizer::equalized(const frame_chunk& chunk, const coded_bits& bits,
                                               float scale)
{
    if (d_effort == effort::quick)
        d_timeline.soften(chunk.symbols, chunk.section, bits);
    path_model model = *d_model; // A fit changes it, and a look must change no decision.
    fit(model, true);
    std::vector<sample> found;
    for (std::int64_t k = chunk.symbols.first; k < std::min(chunk.symbols.end, chunk.silent_from);
         ++k)
        if (const planned_symbol& plan = d_timeline[k].plan; plan.data != nullptr)
            found.push_back(scale * std::conj(plan.value) *
                            matched_estimate(model, d_fit, d_symbols, k));
    return found;
}

void chunk_equalizer::rewind(std::int64_t symbol)
{
    // What has been learned stays, but the same rows must not count twice.
    d_model->past.scale(0.5);
    d_learned = std::min(d_learned, symbol);
}

void chunk_equalizer::refine(const frame_chunk& chunk, coded_bits& bits)
{
    path_model model = *chunk.model;
    d_rows = rows_for(model, chunk.symbols, d_timeline.end());
    d_rows.end = std::min(d_rows.end,
                          std::max(d_tracked, chunk.symbols.end) + unplanned + model.lags.end - 1);
    d_timeline.soften(chunk.symbols, chunk.section, bits);
    d_fit.heard_until = chunk.silent_from == unbounded
                            ? unbounded
                            : chunk.silent_from + model.centre - rounded_edge;
    fit(model, true);
    if (is_young(chunk.symbols.first)) {
        constexpr double kept_past = 0.3; // The first pass learned from worse decisions.
        model.past.scale(kept_past);
        learn_and_fit(model, rows_of(model, chunk.symbols));
    }
    equalize(model, chunk, bits, 2);
}

void chunk_equalizer::forget_before(std::int64_t symbol)
{
    d_syncs.erase(d_syncs.begin(), d_syncs.lower_bound(symbol));
}

void chunk_equalizer::describe(fields& details) const
{
    d_report.describe(d_signal, *d_model, d_tracked, details);
    details["detector"] = d_by_trellis ? d_trellis.name() : "linear";
    details["memory"] = std::int64_t(d_by_trellis ? d_trellis.memory() : d_linear.memory());
}

} // namespace gr::mlse
