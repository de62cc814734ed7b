// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/turbo_section.h"

#include <utility>

namespace gr::mlse
{
namespace
{

/// Wrong bits to expect, under which another pass is not worth its time; and the share of them that
/// must go in a pass for the next to be tried.
constexpr double negligible_doubt = 1e-3, least_gain = 0.04;
/// Steps that are judged together, and the wrong bits to expect in them if they could be decoded.
constexpr std::int64_t granule = 128;
constexpr double decoded_doubt = 0.2;
/// A bit that is wrong with this chance was hardly heard.
constexpr double erased = 0.3;
/// Symbols. A later pass takes at most the first at once, and the second plus a cycle of the
/// spread.
constexpr std::int64_t longest_group = 2048;
constexpr double always_grouped = 1000;

} // namespace

turbo_section::turbo_section(std::int32_t own_number, const coding& rules,
                             std::optional<std::int64_t> steps, code_decoder& decoder,
                             std::size_t passes)
    : number(own_number), bits(rules, steps, decoder), d_passes(passes, {0, bits.first_step()}),
      d_changed_until(passes, bits.first_step()), d_taken(bits.first_step())
{
}

void turbo_section::add(frame_chunk chunk)
{
    // If the signal is back, what seemed its end was a fade, which later passes can use.
    const auto is_whole = [](const frame_chunk& one) {
        return one.present && one.silent_from == unbounded;
    };
    for (auto held = d_chunks.rbegin();
         is_whole(chunk) && held != d_chunks.rend() && !is_whole(held->chunk); ++held) {
        held->chunk.present = true;
        held->chunk.silent_from = unbounded;
    }
    d_chunks.push_back({std::move(chunk)});
}

void turbo_section::cut(std::int64_t symbol)
{
    while (!d_chunks.empty() && d_chunks.back().chunk.symbols.first >= symbol)
        d_chunks.pop_back();
    for (held_chunk& each : d_chunks)
        each.judged = true;
    for (pass& each : d_passes)
        each.chunks = std::min(each.chunks, d_chunks.size());
    bits.close(bits_before(d_chunks.size()));
}

void turbo_section::decode(std::size_t index)
{
    pass& own = d_passes[index];
    const std::int64_t end =
        has_all(index) ? end_step() : bits.complete_before(bits_before(own.chunks));
    if (end <= own.decoded)
        return;
    // The last steps of the time before had nothing after them.
    const std::int64_t first = std::max(own.decoded - bits.margin(), bits.first_step());
    if (index == 0 || d_changed_until[index] > first)
        bits.decode({first, end});
    own.decoded = end;
}

void turbo_section::refine(std::size_t index, chunk_equalizer& equalizer)
{
    const pass& before = d_passes[index - 1];
    const std::int64_t judged = before.decoded - (is_done(index - 1) ? 0 : bits.margin());
    const auto is_ready = [&](std::size_t chunk) {
        return chunk < before.chunks &&
               bits.steps_of(d_chunks[chunk].chunk.bits).end <= before.decoded;
    };
    for (std::size_t& next = d_passes[index].chunks; is_ready(next);) {
        held_chunk& first = d_chunks[next++];
        frame_chunk group = first.chunk;
        // The first pass had to grow by small steps. The latest of its models is the best.
        for (; group.present && group.silent_from == unbounded && is_ready(next) &&
               d_chunks[next].chunk.present &&
               d_chunks[next].chunk.symbols.end - group.symbols.first <= longest_group &&
               d_chunks[next].chunk.model->spread() *
                       double(d_chunks[next].chunk.symbols.end - group.symbols.first) <
                   1 + always_grouped * d_chunks[next].chunk.model->spread();
             ++next) {
            const frame_chunk& added = d_chunks[next].chunk;
            group = {{group.symbols.first, added.symbols.end},
                     number,
                     {group.bits.first, added.bits.end},
                     true,
                     added.silent_from,
                     added.model};
        }
        const symbol_range steps = bits.steps_of(group.bits);
        const double doubt = bits.doubt({steps.first, std::min(steps.end, judged)});
        const bool helps =
            group.present && doubt > negligible_doubt && doubt < (1 - least_gain) * first.doubt;
        first.doubt = helps ? doubt : 0;
        if (helps) {
            equalizer.refine(group, bits);
            d_changed_until[index] = steps.end;
            d_most_passes = std::max(d_most_passes, std::int64_t(index) + 1);
        }
    }
}

void turbo_section::advance(chunk_equalizer& equalizer,
                            const std::function<bool(std::span<const soft_bit>)>& passes_check)
{
    d_passes[0].chunks = d_chunks.size();
    decode(0);
    std::vector<soft_bit> rest;
    for (std::size_t index = 1; index < d_passes.size(); ++index) {
        if (is_done(index - 1) && (index == 1 || d_changed_until[index - 1] == end_step())) {
            rest.clear();
            bits.take({d_taken, end_step()}, rest);
            if (passes_check(rest)) {
                std::ranges::fill(d_passes, d_passes[index - 1]);
                return;
            }
        }
        refine(index, equalizer);
        decode(index);
    }
}

std::optional<std::int64_t> turbo_section::misfit()
{
    for (held_chunk& each : d_chunks)
        if (!each.judged) {
            if (bits.steps_of(each.chunk.bits).end > d_passes[0].decoded)
                break;
            each.judged = true;
            if (bits.defy_the_code(each.chunk.bits))
                return each.chunk.symbols.first;
        }
    return {};
}

/// Steps before 0 were sent in part before the receiver joined.
void turbo_section::skip_unsure_start(std::int64_t settled, std::int64_t heard)
{
    constexpr double hopeless = 0.15 * granule;
    while (!d_started && d_taken < 0 && d_taken + granule <= heard) {
        const double doubt = bits.doubt({d_taken, d_taken + granule});
        d_started = doubt < decoded_doubt;
        if (d_started || (doubt < hopeless && d_taken + granule > settled))
            return;
        d_taken = std::min(d_taken + granule / 4, std::int64_t(0));
    }
    d_started = d_started || d_taken >= 0;
}

/// The end of the steps that could be decoded, where the signal stopped before their last bits.
std::int64_t turbo_section::last_sure_step() const
{
    const std::int64_t complete = std::max(bits.complete_before(bits.size()), d_taken);
    std::int64_t end = end_step();
    while (end > complete && bits.doubt({end - granule, end}) > decoded_doubt)
        end -= granule / 4;
    while (end > d_taken && bits.doubt({end - 1, end}) > erased)
        --end;
    return end;
}

void turbo_section::take(bool endless, std::vector<soft_bit>& out)
{
    const auto firm = [&](std::size_t index) {
        return d_passes[index].decoded - (is_done(index) ? 0 : bits.margin());
    };
    const std::int64_t heard = firm(0);
    std::int64_t end = firm(d_passes.size() - 1);
    skip_unsure_start(end, heard);
    if (!d_started && !is_over())
        return;
    if (is_over()) {
        end = endless ? last_sure_step() : end;
    } else {
        for (end = std::max(end, d_taken);
             end < heard && bits.doubt({end, std::min(end + granule, heard)}) < negligible_doubt;)
            end = std::min(end + granule, heard);
        // Erased bits may prove to be the silence after the end.
        for (const std::int64_t least = std::max(d_taken, end - 4 * longest_group);
             endless && end > least && bits.doubt({end - 1, end}) > erased;)
            --end;
    }
    d_earlier_steps = std::max(d_earlier_steps, -d_taken);
    if (end > d_taken)
        bits.take({std::exchange(d_taken, end), end}, out);
    forget();
}

void turbo_section::forget()
{
    const std::size_t over = d_passes.back().chunks;
    d_forgotten = bits_before(over);
    d_chunks.erase(d_chunks.begin(), d_chunks.begin() + std::ptrdiff_t(over));
    for (pass& each : d_passes)
        each.chunks -= over;
    bits.forget_before(std::min(d_taken, d_passes.back().decoded) - granule, d_forgotten);
}

} // namespace gr::mlse
