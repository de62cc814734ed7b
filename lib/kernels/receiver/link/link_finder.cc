// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/link_finder.h"

#include "dsp/vector_ops.h"

#include <utility>

namespace gr::mlse
{
namespace
{
/// Symbols past a sync word that its fit waits for.
constexpr std::int64_t tail = 24;
/// A word that is not sure by itself is tried on the known symbols after it, if its peak is this
/// strong.
constexpr double worth_a_trial = 18;
/// The Es/N0 that no sidelobe reaches.
constexpr double weak = 4;
/// A fit at an earlier place must have so many times the SNR, which noise alone seldom gives.
constexpr double clearly = 1.5;
/// One word may be much like another that is up to twice this many symbols away.
constexpr std::int64_t rival_shift = 9, rival_reach = 4 * rival_shift;

/// Less what the fit's own freedom has gained.
double snr_of(const acquired& fit)
{
    return fit.state.energy() / fit.state.noise.in_band /
           (1 + 3 * double(fit.quality.paths) / fit.quality.rows);
}

std::pair<bool, double> merit(const acquired& fit) { return {fit.locked, snr_of(fit)}; }
} // namespace

receiver_config word_config(const layout_receiver_config& config, const sync_pattern& word)
{
    receiver_config found = config.signal;
    found.training_sequence = word.symbols;
    rotate(found.training_sequence, -config.layout.rotation * double(word.offset),
           -config.layout.rotation);
    found.rotation = config.layout.rotation;
    found.training_offset = word.before;
    found.payload_length = word.before + word.after;
    found.constellation = word.before + word.after > 0
                              ? word.beside->points
                              : std::vector{sample(0, 1), sample(0, -1)}; // No data is decided.
    found.format = {};
    return found;
}

link_finder::search::search(const receiver_config& config, const sync_pattern& own, double shift,
                            sampler& source)
    : word(own), carrier_shift(shift), signal(config, false), detector(signal),
      learner(signal, source, channel_kind::fading)
{
    constexpr float alike = 0.2F;
    constexpr std::size_t least_lag = 8, most_sidelobes = 8;
    const std::span<const sample> symbols = own.symbols;
    for (std::size_t lag = least_lag;
         lag + least_lag < symbols.size() && sidelobes.size() < most_sidelobes; ++lag)
        if (std::abs(inner(symbols.subspan(lag), symbols.data())) >
            std::max(alike * energy(symbols), 2 * std::sqrt(energy(symbols))))
            sidelobes.push_back(std::int64_t(lag));
}

/// A search that begins inside a word meets only its sidelobes, which look like a weak signal.
acquired link_finder::search::main_lobe(correlation_peak peak, acquired fit)
{
    for (const std::int64_t position = peak.position; const std::int64_t lag : sidelobes) {
        if (snr_of(fit) > weak)
            break;
        peak.position = position - lag * signal.sps;
        if (acquired earlier = learner.run(peak, false);
            earlier.locked && snr_of(earlier) > clearly * snr_of(fit))
            fit = std::move(earlier);
    }
    return fit;
}

link_finder::link_finder(const layout_receiver_config& config,
                         const std::vector<sync_pattern>& words, const signal_model& signal,
                         sampler& source, hint_queue& hints)
    : d_signal(signal), d_source(source), d_hints(hints)
{
    for (const sync_pattern& word : words) {
        const receiver_config own = word_config(config, word);
        d_searches.push_back(std::make_unique<search>(own, word, 0, source));
        if (config.other_carrier)
            d_searches.push_back(
                std::make_unique<search>(own, word, *config.other_carrier - own.carrier, source));
        d_latest_offset = std::max(d_latest_offset, word.offset);
        d_longest = std::max(d_longest, std::ssize(word.symbols) + std::int64_t(word.after) +
                                            (words.size() > 1 ? rival_reach : 0));
    }
}

void link_finder::reset()
{
    for (const std::unique_ptr<search>& each : d_searches)
        each->detector.reset();
    d_trial.reset();
    d_held.reset();
}

void link_finder::resume(double position)
{
    for (const std::unique_ptr<search>& each : d_searches)
        each->detector.restart(std::int64_t(position));
    d_trial.reset();
    d_held.reset();
}

link_finder::search& link_finder::behindmost() const
{
    return **std::ranges::min_element(d_searches, {},
                                      [](const auto& each) { return each->detector.searched(); });
}

std::int64_t link_finder::earliest() const
{
    const std::int64_t word =
        d_signal.config.expect_starts
            ? d_hints.next().value_or(d_source.end())
            : std::min(d_trial ? d_trial->position : unbounded, behindmost().detector.searched());
    return std::min(word, d_held ? d_held_at : unbounded) - d_latest_offset * d_signal.sps;
}

std::optional<std::int64_t> link_finder::needs(std::optional<std::int64_t> horizon)
{
    const std::int64_t reach = (d_longest + tail) * d_signal.sps;
    if (d_signal.config.expect_starts) {
        const std::optional<std::int64_t> hint = d_hints.next();
        return hint ? std::optional(*hint + reach + tail * d_signal.sps) : std::nullopt;
    }
    search& next = behindmost();
    const bool at_the_end = !d_trial && horizon && next.detector.searched() >= *horizon;
    d_held_is_due = d_held && !d_trial &&
                    (at_the_end || next.detector.searched() > d_held_at + d_longest * d_signal.sps);
    if (d_held_is_due || at_the_end)
        return d_held_is_due ? std::optional(d_held_at) : std::nullopt;
    if (!d_trial) {
        d_trial = next.detector.next();
        d_trial_of = &next;
    }
    return d_trial ? d_trial->position + reach : next.detector.scan_needs(d_source);
}

/// One word may resemble another, so all are fitted.
std::optional<link_finder::found_word>
link_finder::best_of(const std::function<std::optional<acquired>(search&)>& attempt)
{
    std::optional<found_word> best;
    for (const std::unique_ptr<search>& each : d_searches)
        if (std::optional<acquired> fit = attempt(*each);
            fit && (!best || merit(*fit) > merit(best->fit)))
            best = {std::move(*fit), &each->word};
    return best;
}

std::optional<link_finder::found_word> link_finder::step(std::int64_t& searched)
{
    for (const std::unique_ptr<search>& each : d_searches)
        each->signal.config.carrier = d_signal.config.carrier + each->carrier_shift;
    if (d_signal.config.expect_starts)
        return best_of([&, hint = d_hints.take()](search& each) {
            return each.learner.run(each.detector.best_near(d_source, hint), true);
        });
    if (std::exchange(d_held_is_due, false))
        return std::exchange(d_held, {});
    if (!d_trial) {
        const std::int64_t before = behindmost().detector.searched();
        behindmost().detector.scan(d_source);
        searched +=
            std::max<std::int64_t>(behindmost().detector.searched() - before, 0) / d_signal.sps;
        return {};
    }
    const correlation_peak peak = *d_trial;
    d_trial.reset();
    if (d_held && peak.position > d_held_at + d_longest * d_signal.sps) {
        d_trial = peak;
        return std::exchange(d_held, {});
    }
    std::optional<found_word> found = fit(peak);
    if (!found || (d_held && merit(found->fit) <= merit(d_held->fit)))
        return {};
    // A weak word may be the sidelobe of one that is still to come, here or on another carrier.
    d_held.reset();
    if (snr_of(found->fit) > weak || (d_trial_of->sidelobes.empty() && d_searches.size() == 1))
        return found;
    d_held = std::move(found);
    d_held_at = peak.position;
    return {};
}

std::optional<link_finder::found_word> link_finder::fit(const correlation_peak& peak)
{
    acquired first = d_trial_of->learner.run(peak, false);
    if (!first.locked && peak.strength < worth_a_trial)
        return {};
    return best_of([&](search& each) -> std::optional<acquired> {
        if (&each != d_trial_of)
            return each.carrier_shift == d_trial_of->carrier_shift &&
                           (first.locked || each.word.offset == d_trial_of->word.offset)
                       ? rival(each, peak)
                       : std::nullopt;
        if (first.locked)
            return each.main_lobe(peak, first);
        acquired fit = each.learner.run(peak, true); // The first may have stopped early.
        fit.locked = false;
        return each.main_lobe(peak, std::move(fit));
    });
}

std::optional<acquired> link_finder::rival(search& other, const correlation_peak& peak)
{
    const auto near = [&](std::int64_t shift) {
        return other.detector.best_near(d_source, peak.position + shift * d_signal.sps);
    };
    const correlation_peak best =
        std::ranges::max({near(-rival_shift), near(rival_shift)}, {}, &correlation_peak::strength);
    if (best.strength < peak.strength / 2)
        return {};
    acquired fit = other.learner.run(best, false);
    return fit.locked ? std::optional(std::move(fit)) : std::nullopt;
}

} // namespace gr::mlse
