// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/frame_judge.h"

namespace gr::mlse
{
namespace
{

// These are empirical. benchmarks/shortwave.py and benchmarks/packet_links.py show their effect.
/// Nats. Known symbols show that the signal is there; they would show its absence; they confirm a
/// sync word that was too weak by itself, within so many symbols.
constexpr double enough_evidence = 3, telling_evidence = 20, confirming_evidence = 25;
constexpr std::int64_t probation = 1500;
constexpr double deep_fade = 0.03; ///< Of the usual power.
/// The Es/N0 of a whole sync word that noise does not reach, not even real noise.
constexpr double beyond_chance = 150;
/// Symbols by which the search goes back before a frame's end, so as to meet a pulse's first half.
constexpr std::int64_t pulse_reach = 4;

} // namespace

void frame_judge::start(const acquired& found, symbol_range word, bool promised)
{
    d_word = word;
    d_lost.reset();
    d_evidence = 0;
    d_confirmed = found.locked;
    d_strong =
        found.state.energy() * double(word.size()) > beyond_chance * found.state.noise.in_band;
    d_promised = promised;
    d_in_doubt = false;
    d_verified = word.end - pulse_reach;
    d_verified_position = position_of(d_verified);
}

void frame_judge::find_silence(frame_chunk& chunk, std::optional<std::int64_t> stream_end)
{
    const path_model& model = d_equalizer.model();
    if (d_plan.is_open_ended())
        chunk.silent_from = d_equalizer.silent_from().value_or(unbounded);
    if (stream_end)
        chunk.silent_from =
            std::min(chunk.silent_from, std::int64_t((double(*stream_end) - model.position_of(0)) /
                                                     (model.sync.rate * double(model.sps))) +
                                            1);
    if (chunk.silent_from >= chunk.symbols.end + spare)
        chunk.silent_from = unbounded;
    else if (chunk.silent_from > chunk.symbols.first && d_plan.is_open_ended())
        d_equalizer.end_at(chunk.silent_from);
}

void frame_judge::look(frame_chunk& chunk, std::optional<std::int64_t> stream_end)
{
    const std::int64_t next = chunk.symbols.first;
    // Soon after the start, or after a packet, a signal at another place is rather the next frame.
    const bool may_have_moved = d_plan.chooser() == nullptr && !d_rules.has_check &&
                                next > 2 * probation && next - d_lost.value_or(next) < probation;
    const auto [evidence, expected] =
        d_equalizer.look(chunk.symbols, d_plan.timeline.end(), may_have_moved);
    find_silence(chunk, stream_end);
    const bool first = next < d_word.end;
    chunk.present =
        first ||
        (chunk.silent_from > next &&
         (evidence > std::clamp(deep_fade * expected, enough_evidence, confirming_evidence) ||
          expected < telling_evidence));
    d_evidence = std::max(d_evidence + evidence, 0.0);
    d_confirmed = d_confirmed || d_evidence > confirming_evidence;
    // Other packets, which a false length covers, may fit a few pilots.
    d_in_doubt = d_in_doubt || (d_rules.has_length && !first &&
                                (evidence < expected / 3 || d_equalizer.is_contradicted()));
    if (!d_in_doubt && chunk.present && evidence > telling_evidence / 2 && next > d_verified) {
        d_verified = next;
        d_verified_position = position_of(d_verified);
    }
    d_lost = chunk.present ? std::nullopt : std::optional(d_lost.value_or(next));
}

void frame_judge::take_header(std::optional<bool> valid)
{
    d_confirmed = valid == true || (d_confirmed && (!valid || d_strong));
}

void frame_judge::take_misfit(std::int64_t next)
{
    // The first symbols may have been the tail of a transmission in another mode.
    if (next < 3 * probation)
        d_verified_position = position_of(d_word.end - pulse_reach);
}

void frame_judge::end_at(std::int64_t symbol)
{
    d_verified_position = std::min(d_verified_position, position_of(symbol - pulse_reach));
}

void frame_judge::lose_from(std::int64_t symbol)
{
    d_lost = std::max(symbol, d_word.end);
    d_verified_position = std::min(d_verified_position, position_of(*d_lost));
}

bool frame_judge::is_overdue(std::int64_t next) const { return next > d_word.end + probation; }

// A periodic word has strong sidelobes.
bool frame_judge::is_unsupported(std::int64_t next, double score) const
{
    return is_overdue(next) &&
           std::max(d_evidence, score - 2 * std::sqrt(double(next))) < confirming_evidence;
}

/// The symbols for which it waits for a signal to come back.
std::int64_t frame_judge::hold() const
{
    // A broadcast keeps its timing through a long fade. After a packet, others are waiting.
    constexpr std::int64_t after_a_packet = 2048, shortest = 4096, longest = 16384;
    if (!d_rules.is_endless())
        return after_a_packet;
    // A message that cannot be joined again is worth the longest wait.
    return d_rules.has_delimiters && !d_plan.is_broadcast()
               ? longest
               : std::clamp<std::int64_t>(d_rules.deepest / 4, shortest, longest);
}

double frame_judge::most_errors(std::int64_t next) const
{
    // Far from all known symbols, the carrier slips where decisions are poor, and leaves no trace.
    constexpr double anchored_errors = 0.12, drifting_errors = 0.035;
    constexpr std::int64_t anchored_words = 6; // How far the sync word reaches, in its own lengths.
    const bool drifting =
        d_evidence < confirming_evidence && next - d_word.end > anchored_words * d_word.size();
    return drifting ? drifting_errors : anchored_errors;
}

std::int64_t frame_judge::oldest(std::int64_t next) const
{
    return std::min(d_lost.value_or(unbounded), std::max(d_verified, next - longest_rewind));
}

std::optional<double> frame_judge::resume_position(std::int64_t next, bool held) const
{
    if (!d_confirmed)
        return {};
    // Another frame may lie where a failed one was taken to be.
    return std::max(d_verified_position,
                    position_of(next - (held ? 2 * pulse_reach : longest_rewind)));
}

} // namespace gr::mlse
