// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/acquisition.h"

#include <algorithm>
#include <ranges>

namespace gr::mlse::fading
{
namespace
{

/// A first guess may be 10 dB off, and its Doppler nearly twice too high, for little loss.
constexpr double usual_snr_db = 22, highest_guessed_snr_db = 30;
constexpr std::array usual_dopplers{0.01, 0.03, 0.06, 0.11, 0.17, 0.24};
/// In symbols. They cover paths that are up to one and two symbols apart.
constexpr std::array usual_spreads{0.35, 0.75};
/// Nats per sample. A smaller gain does not count: not for another round, nor for another phase.
constexpr double least_gain = 0.05;
/// Nats per sample. On white noise, the best of the selective guesses costs more than this.
constexpr double noise_cost = -0.3;
constexpr unsigned most_misfits_awaited = 8;
/// A small spread s leaves s^2 times this as interference: (2 pi B)^2, for an rms bandwidth of 0.3.
constexpr double interference_per_spread = 3.6;

/// The input's mean at each antenna, or nothing if none is clearly away from its `known` offset.
/// `gain` is that of the rows at DC.
std::optional<std::vector<sample>> other_offsets(const block& in, std::span<const sample> known,
                                                 sample gain)
{
    constexpr double clearly = 5; // Noise passes it in one block of 150.
    std::vector<sample> offsets(known.begin(), known.end());
    bool any = false;
    for (std::size_t a = 0; a < known.size(); ++a) {
        complex_double sum;
        double energy = 0, count = 0;
        for (const sample y : std::span(in.rows[a]).subspan(lead_samples)) {
            if (y == sample())
                continue;
            sum += y - gain * known[a];
            energy += std::norm(y - gain * known[a]);
            ++count;
        }
        if (std::norm(sum) > clearly * energy) {
            offsets[a] += sample(sum / count) / gain;
            any = true;
        }
    }
    return any ? std::optional(offsets) : std::nullopt;
}

/// The fewest with which a trial still finds the path. Without a pulse, a symbol shows at once.
std::size_t trial_survivors(const configuration& view)
{
    constexpr std::size_t with_one_predictor = 4, usual = 32, for_each_point = 8;
    if (view.one_predictor())
        return with_one_predictor;
    if (view.learns_profile())
        return std::max(usual, for_each_point * view.alphabet);
    return view.kind == metric_kind::kalman ? usual / 2 : usual;
}

double mean_log_power(const block& in)
{
    double sum = 0, live = 0;
    for (const std::vector<sample>& row : in.rows) {
        if (const double power = typical_power(std::span(row).subspan(lead_samples)); power > 0) {
            sum += std::log(power);
            ++live;
        }
    }
    return live > 0 ? sum / live : 0;
}

} // namespace

double acquisition::try_out(hypothesis& channel, input_buffer& input, double later)
{
    const block& in = input.show(channel.view(), later);
    channel.explain(in, d_trial, trial_survivors(channel.view()), true);
    return channel.neg_log_likelihood() - mean_log_power(in);
}

std::vector<statistics> acquisition::first_statistics() const
{
    const asa_config& given = d_config.given;
    const double snr_db = given.snr_db.value_or(usual_snr_db);
    std::vector<statistics> channels;
    if (given.doppler) {
        channels.push_back({*given.doppler, snr_db, 0});
        if (given.max_cfo > 0) // A wider spectrum takes in every offset.
            channels.push_back(
                {*given.doppler + given.max_cfo, std::min(snr_db, highest_guessed_snr_db), 0});
        return channels;
    }
    for (const double doppler : usual_dopplers)
        if (channels.empty() || doppler * d_config.alphabet < 0.5)
            channels.push_back({doppler, snr_db, 0});
    return channels;
}

std::optional<candidate> acquisition::choose(const configuration& view, const guesses& from,
                                             input_buffer& input)
{
    candidate found{hypothesis(view)};
    if (!found.channel.can_judge(input.show(view, from.phases[0])))
        return {};
    const statistics* best_channel = from.channels.data();
    const std::vector<sample>* best_offsets = from.offsets.data();
    for (const std::vector<sample>& offsets : from.offsets) {
        for (const statistics& channel : from.channels) {
            for (const double later : from.phases) {
                found.channel.assume(channel, offsets);
                // An unmodulated carrier fits as well when it is taken for an offset.
                const double cost = try_out(found.channel, input, later) +
                                    (&offsets != from.offsets.data() ? candidate_handicap : 0) +
                                    (later != from.phases[0] ? least_gain : 0);
                if (cost < found.cost) {
                    found.cost = cost;
                    found.later = later;
                    best_channel = &channel;
                    best_offsets = &offsets;
                }
            }
        }
    }
    found.channel.assume(*best_channel, *best_offsets);
    return found;
}

void acquisition::refine(candidate& found, input_buffer& input)
{
    constexpr int most_rounds = 8;
    hypothesis& channel = found.channel;
    const auto shown = [&]() -> const block& { return input.show(channel.view(), found.later); };
    found.cost = try_out(channel, input, found.later);
    for (int round = 0; round < most_rounds; ++round) {
        const double before = found.cost;
        if (const auto error = channel.timing_error(shown()))
            found.later = std::remainder(found.later + error->value, 1);
        if (d_config.follows_clock())
            try_out(channel, input, found.later);
        channel.learn(shown(), true);
        found.cost = try_out(channel, input, found.later);
        if (found.cost > before - least_gain)
            break;
    }
    found.fits = channel.fits(shown(), false);
    if (!channel.shows_timing(shown()))
        found.later = 0;
}

std::optional<candidate> acquisition::as_selective(candidate& flat, input_buffer& input)
{
    const double flat_gain =
        std::max(flat.channel.gain_of_decisions(input.show(d_config, flat.later)), 0.0);
    guesses from{{}, {flat.later}, {flat.channel.offsets()}};
    if (flat.fits) {
        // What the flat model takes for noise may be interference. The first guess is that it is
        // not.
        constexpr std::array<std::pair<double, double>, 3> shares_and_db{{{0, 0}, {1, 5}, {4, 10}}};
        const statistics seen = flat.channel.measure();
        for (const auto& [share, db] : shares_and_db)
            from.channels.push_back(
                statistics{seen.doppler, seen.snr_db + db, seen.cfo,
                           std::sqrt(share * seen.noise() / interference_per_spread)}
                    .with_given(d_config));
    } else {
        for (const statistics& channel : first_statistics())
            for (const double spread : usual_spreads)
                from.channels.push_back({channel.doppler, channel.snr_db, channel.cfo, spread});
        from.phases = {0, -1.0 / 3, 1.0 / 3};
    }
    if (auto other = other_offsets(input.show(*d_config.selective, flat.later), from.offsets[0], 1))
        from.offsets.push_back(std::move(*other));
    std::optional<candidate> found = choose(*d_config.selective, from, input);
    if (!found || found->channel.selectivity() < least_selectivity || found->cost > noise_cost)
        return {};
    refine(*found, input);
    // At a low SNR the freer model fits the noise too, so it must do clearly better.
    const block& in = input.show(*d_config.selective, found->later);
    const bool better = found->fits || (!flat.fits && found->channel.gain_of_decisions(in) >
                                                          flat_gain + decisive_gain);
    return better && found->channel.selectivity() > 1 ? std::move(found) : std::nullopt;
}

// The clock's phase is known only within a symbol, but the numbering of symbols must go on.
void acquisition::align(candidate& found, path before, input_buffer& input)
{
    constexpr int reach = 2;
    try_out(found.channel, input, found.later);
    const path now = found.channel.best_path();
    const auto agreement = [&](int lag) {
        double count = 0;
        for (std::size_t k = reach; k + reach < before.size(); ++k)
            count += now[k + lag].digit == before[k].digit ? 1 : 0;
        return count;
    };
    // Chance gives a count a deviation of at most half the root of the symbols; this is four of
    // them.
    const double clearly = 2 * std::sqrt(double(before.size()));
    const int best = std::ranges::max(std::views::iota(-reach, reach + 1), {}, agreement);
    if (agreement(best) > agreement(0) + clearly)
        found.later += best;
}

std::optional<candidate> acquisition::run(input_buffer& input, const std::vector<sample>& offsets)
{
    guesses from{first_statistics(), {0}, {offsets}};
    if (d_config.follows_clock())
        from.phases = {0, -0.25, 0.25, 0.5};
    if (auto other = other_offsets(input.show(d_config, 0), offsets, d_config.dc_gain()))
        from.offsets.push_back(std::move(*other));
    std::optional<candidate> found = choose(d_config, from, input);
    if (!found)
        return {};
    refine(*found, input);
    if (d_config.selective && (found->fits || ++d_misfits >= d_misfits_awaited)) {
        d_misfits = 0;
        if (std::optional<candidate> selective = as_selective(*found, input))
            found = std::move(selective);
        d_misfits_awaited = found->fits ? 1 : std::min(2 * d_misfits_awaited, most_misfits_awaited);
    }
    found->channel.accept_levels();
    return found;
}

} // namespace gr::mlse::fading
