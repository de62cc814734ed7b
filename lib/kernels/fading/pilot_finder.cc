// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/pilot_finder.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::mlse::fading
{
namespace
{

// Nats. The place that the user gives starts with some credit, is confirmed by two pilots of QPSK,
// and is refuted by four in a row on a good link.
constexpr double first_credit = 4, confirming_credit = 6, most_credit = 10;

/// Another place must beat chance by this, after the log of the number of places, and the next
/// best by half of it.
constexpr float new_place = 4;

constexpr std::size_t most_places = 1U << 16U;

} // namespace

pilot_finder::pilot_finder(const configuration& config)
    : d_config(config), d_sent(config.pilot_symbols), d_spacing(config.given.pilot_spacing),
      d_credit(first_credit), d_scores(period() <= most_places ? period() : 0), d_phases(d_spacing)
{
}

void pilot_finder::observe(const block& in, path free)
{
    const double chance = 1.0 / d_config.alphabet;
    // Neither outcome of a test may count for nothing, or for everything.
    constexpr double least_lead = 0.1, most_agreement = 0.97;
    const double usual =
        std::clamp(d_record.agreed / d_record.tested, chance + least_lead, most_agreement);
    d_gain = float(std::log(usual / chance));
    d_loss = float(std::log((1 - usual) / (1 - chance)));
    d_refuted = false;
    for (std::size_t k = 0; k < in.symbols; ++k) {
        const std::uint64_t place = in.places[k];
        if (place == 0 && in.first + k > 0 && (d_shift != 0 || d_credit < first_credit)) { // A tag.
            d_shift = 0;
            d_credit = first_credit;
        }
        const unsigned fold = d_config.fold, digit = free[k].digit;
        d_phase = (d_phase + digit) % fold;
        const unsigned before = std::exchange(d_phases[(in.first + k) % d_spacing], d_phase);
        if (fold == 1 || place >= d_spacing)
            test(place, digit - digit % fold + (d_phase + fold - before) % fold);
    }
    if (d_credit < 0)
        choose_again();
    else if (d_credit >= most_credit)
        std::ranges::fill(d_scores, 0.F);
    d_was_confirmed = d_was_confirmed || confirmed();
}

/// Tests each place that would make this symbol a pilot. `found` is the digit that leads to it
/// from the last.
void pilot_finder::test(std::uint64_t place, unsigned found)
{
    const std::size_t first = d_spacing - 1 - (place + d_spacing - 1) % d_spacing;
    const auto agrees = [&](std::size_t shift) {
        const std::size_t pilot = (place + shift) / d_spacing % d_sent.size();
        const unsigned last = d_sent[(pilot + d_sent.size() - 1) % d_sent.size()];
        return d_config.next_symbol(last, found) == d_sent[pilot];
    };
    for (std::size_t shift = first; shift < d_scores.size(); shift += d_spacing)
        d_scores[shift] = std::max(d_scores[shift] + (agrees(shift) ? d_gain : d_loss), 0.F);
    if (d_shift % d_spacing != first)
        return;
    const bool agreed = agrees(d_shift);
    d_credit = std::clamp(d_credit + (agreed ? d_gain : d_loss), -first_credit, most_credit);
    d_refuted = d_refuted || d_credit < 0;
    constexpr double remembered = 128;
    const double kept = d_record.tested < remembered ? 1 : 1 - 1 / remembered;
    d_record.agreed = kept * d_record.agreed + (agreed ? 1 : 0);
    d_record.tested = kept * d_record.tested + 1;
}

void pilot_finder::choose_again()
{
    if (d_scores.empty())
        return;
    const auto best = std::ranges::max_element(d_scores);
    const float score = std::exchange(*best, 0.F), second = std::ranges::max(d_scores);
    *best = score;
    if (score < new_place + std::log(float(period())) || score < second + new_place / 2)
        return;
    d_shift = std::size_t(best - d_scores.begin());
    d_credit = most_credit;
    d_record = {};
    std::ranges::fill(d_scores, 0.F);
    // After a slip, part of this block had its pilots elsewhere.
    d_refuted = d_was_confirmed;
}

bool pilot_finder::confirmed() const
{
    return !d_refuted && d_credit >= (d_was_confirmed ? first_credit / 2 : confirming_credit);
}

void pilot_finder::place(block& in) const
{
    for (std::size_t k = 0; k < in.symbols; ++k)
        if (const std::uint64_t place = in.places[k] + d_shift; place % d_spacing == 0)
            in.pilots[k] = d_sent[place / d_spacing % d_sent.size()];
}

std::uint8_t pilot_finder::symbol_before(const block& in, path free) const
{
    const unsigned size = d_config.fold;
    unsigned steps = 0;
    for (std::size_t k = 0; k < in.symbols; ++k) {
        steps = (steps + free[k].digit) % size;
        if (in.pilots[k] != no_pilot)
            return std::uint8_t((unsigned(in.pilots[k]) + size - steps) % size);
    }
    return 0;
}

} // namespace gr::mlse::fading
