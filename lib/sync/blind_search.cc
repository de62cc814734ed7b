// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/blind_search.h"

#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "sync/blind_equalizer.h"
#include "sync/sync_loops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

constexpr double tau = 2 * std::numbers::pi;
/// Noise gives a line this strong in about one window of 1e5. A weaker one could not be followed.
constexpr double least_score = 24;
constexpr double widest_curvature = tau * 1.2e-4; // Radians per symbol squared.
/// Where a longer window would need more, a shorter one finds a signal that is strong enough to be
/// followed through such a drift.
constexpr int most_drifts = 12;
/// The kurtosis of Gaussian noise has a deviation of 2 / sqrt(symbols).
constexpr double kurtosis_sigmas = 2.2;
/// The symbols over which the DC offset is taken, if the window's own mean may be signal.
constexpr std::int64_t wide_mean = 2048;
/// A window's mean is more than chance at so many times its variance.
constexpr float mean_ratio = 6;
/// Per symbol. A line with this score needs no other clock, and no equalizer.
constexpr double clear_score = 0.7;

} // namespace

blind_search::blind_search(const signal_model& signal, sampler& source,
                           std::span<const pulse_guess> pulses, const phase_fold& fold,
                           std::int64_t length)
    : d_signal(signal), d_source(source), d_fold(fold), d_length(length),
      d_bands(signal, pulses, length), d_lines(length)
{
}

bool blind_search::run(std::int64_t position, const beam& through,
                       const std::function<bool(blind_seed&)>& accept)
{
    const std::int64_t end = position + d_length * d_signal.sps;
    const std::span<const sample> raw = d_source.raw(position, end);
    const sample own_mean = mean(raw);
    // A mean that is more than chance may be a run of one symbol, or a carrier near 0.
    std::vector<sample> offsets{own_mean};
    if (!through && std::norm(own_mean) * float(d_length) >
                        mean_ratio * spread_about(raw, own_mean) / float(raw.size() + 1))
        if (const sample wide =
                mean(d_source.raw(end - std::max(wide_mean, 2 * d_length) * d_signal.sps, end));
            std::norm(wide - own_mean) * float(d_length) >
            mean_ratio * spread_about(raw, own_mean) / float(raw.size() + 1))
            offsets.insert(offsets.begin(), wide);

    bool offered = false;
    const auto offer = [&](const sync_state& view, double low, double high) {
        std::optional<blind_seed> seed = search_view(view, low, high);
        offered = offered || seed;
        return seed && accept(*seed);
    };
    for (const double band : d_signal.bands())
        for (const sample dc : offsets) {
            sync_state view =
                tuned_to(d_signal.carrier_frequency() + d_signal.frequency_of(band), dc);
            view.combining = through;
            view.carrier_origin = view.position = double(position);
            if (!d_bands.load(d_source, view))
                continue;
            const std::optional<double> tone = d_bands.tone();
            if (offer(view, std::max(-d_signal.max_cfo - band, -0.5),
                      std::min(d_signal.max_cfo - band, 0.5)))
                return true;
            // A strong tone may be the signal's own carrier.
            if (!tone ||
                std::abs(d_signal.offset_of(view.carrier.slope + *tone)) > d_signal.max_cfo)
                continue;
            view.carrier.slope += *tone;
            view.gain = 1;
            view.limit = tuned_to(0).limit;
            view.leakage = mean(d_source.read(view, 0, d_length * d_signal.sps));
            if (d_bands.load(d_source, view) && offer(view, 0, 0))
                return true;
        }
    return offered;
}

std::optional<blind_seed> blind_search::search_view(const sync_state& view, double low, double high)
{
    blind_seed best;
    spectral_line best_line;
    float best_kurtosis = 0;
    const auto chance = float(2 / std::sqrt(double(d_length)));
    for (const band& chosen : d_bands.bands(low, high)) {
        symbol_clock nominal;
        const float least = d_bands.select(chosen, nominal);
        // Real symbols on a turning carrier have no such sign, but their line is strong.
        if (!d_signal.constellation.real && least > -kurtosis_sigmas * chance)
            continue;
        std::vector<symbol_clock> clocks = d_bands.clocks();
        const bool drifts = d_length <= 128 || least < -3 * chance;
        clocks.push_back(nominal);
        for (const symbol_clock& clock : clocks) {
            spectral_line line;
            blind_seed seed = try_clock(view, chosen, clock, drifts, line);
            // Lines too weak to tell apart leave it to the kurtosis, which needs no carrier.
            const float found = kurtosis(seed.estimates);
            if (best.pulse == nullptr ||
                (std::max(seed.score, best.score) > least_score ? seed.score > best.score
                                                                : found < best_kurtosis)) {
                best = std::move(seed);
                best_line = line;
                best_kurtosis = found;
            }
        }
        if (best.score > clear_score * double(d_length))
            break;
    }
    if (best.pulse == nullptr)
        return {};
    if (d_length > 128 && d_signal.sps <= 2 && best.score < clear_score * double(d_length) &&
        (best.score > least_score || best_kurtosis < -3 * chance))
        equalize(best, best_line);
    if (best.score < least_score)
        return {};
    follow_line(best, best_line);
    trim_silence(best);
    return best;
}

blind_seed blind_search::try_clock(const sync_state& view, const band& chosen,
                                   const symbol_clock& clock, bool drifts, spectral_line& line)
{
    blind_seed seed{view, std::vector<sample>(d_length), chosen.pulse};
    seed.sync.position += clock.delay * double(d_signal.sps);
    seed.sync.rate = clock.rate;
    seed.sync.carrier.slope += d_signal.frequency_of(chosen.offset);
    seed.sync.leakage *= view.gain;
    const std::vector<float>& pulse = chosen.pulse->taps;
    d_matched.set({{pulse.begin(), pulse.end()}, 0}, unsigned(d_signal.sps));
    const std::int64_t first = -std::ssize(pulse) / 2;
    d_matched.run(
        d_source.read(seed.sync, first, first + std::int64_t(d_matched.span_of(d_length))).data(),
        seed.estimates);
    normalize(seed.estimates);
    line = find_line(seed, drifts);
    return seed;
}

/// Takes the rotation off the estimates.
spectral_line blind_search::find_line(blind_seed& seed, bool drifts)
{
    if (d_signal.config.rotation != 0)
        rotate(seed.estimates, 0, -d_signal.config.rotation);
    d_fold.apply(seed.estimates, d_folded);
    const double order = d_fold.order(), offset = d_signal.offset_of(seed.sync.carrier.slope);
    const bool on_tone = seed.sync.leakage != sample{};
    const double range = on_tone ? 1 / double(d_length) : 1.1 * d_signal.max_cfo;
    const spectral_line line =
        d_lines.run(d_folded, on_tone ? 0 : -tau * order * offset, tau * order * range,
                    drifts && range > 0 ? order * widest_curvature : 0, most_drifts);
    seed.score = line.score;
    return line;
}

void blind_search::equalize(blind_seed& seed, spectral_line& line)
{
    const std::int64_t sps = d_signal.sps, reach = d_length > 512 ? 10 : 5,
                       taps = (2 * reach + 1) * sps;
    blind_seed opened = seed;
    // With the carrier off, real symbols show as such, and the band is where the filter is best.
    const double order = d_fold.order();
    if (d_signal.constellation.real && seed.score > least_score) {
        const double slope = std::remainder(line.phase.slope, tau) / order;
        opened.sync.steer_carrier(opened.sync.position,
                                  {0, slope / (opened.sync.rate * double(sps)), 0});
        rotate(opened.estimates, 0, -slope);
    }
    const std::span<const sample> read =
        d_source.read(opened.sync, -reach * sps, (d_length + reach + 1) * sps);
    std::vector<sample> samples(read.begin(), read.end());
    if (const double turn = -d_signal.config.rotation / double(sps); turn != 0)
        rotate(samples, -turn * double(reach * sps), turn);
    open_eye(samples, sps, taps, opened.estimates);
    rotate(opened.estimates, 0, d_signal.config.rotation);
    const spectral_line found = find_line(opened, true);
    // The filter fits the noise too, so it must do clearly better.
    constexpr double least_gain = 1.05;
    if (opened.score > least_gain * seed.score + double(taps) / 8 ||
        (d_signal.constellation.points.size() > std::size_t(order) && opened.score > least_score &&
         kurtosis(opened.estimates) < kurtosis(seed.estimates) - float(taps) / float(d_length))) {
        seed = std::move(opened);
        line = found;
    }
}

/// A burst may fill only part of the window.
void blind_search::trim_silence(blind_seed& seed) const
{
    const auto silent_run = [&](const auto& first, const auto& last) {
        // Each symbol is evidence of silence by what its power lacks of this share of the mean.
        constexpr float quiet = 0.45F, least_evidence = 5;
        float sum = 0, most = least_evidence;
        std::int64_t count = 0;
        for (auto value = first; value != last; ++value) {
            sum += quiet - std::norm(*value);
            if (sum > most) {
                most = sum;
                count = value - first + 1;
            }
        }
        return count;
    };
    std::vector<sample>& values = seed.estimates;
    const std::int64_t half = d_length / 2,
                       head = silent_run(values.begin(), values.begin() + half),
                       tail = silent_run(values.rbegin(), values.rbegin() + half - head);
    values.erase(values.end() - tail, values.end());
    values.erase(values.begin(), values.begin() + head);
    normalize(values);
    seed.sync.position = seed.sync.position_of(double(head * d_signal.sps));
    seed.sync.carrier.value += d_signal.config.rotation * double(head);
}

/// Gives the carrier the line's parabola, and the phase noise that the folded values show about it.
void blind_search::follow_line(blind_seed& seed, const spectral_line& line)
{
    const double order = d_fold.order(), middle = double(d_length - 1) / 2,
                 sps = double(d_signal.sps), symbol = seed.sync.rate * sps;
    const drift_state parabola{line.phase.value / order,
                               std::remainder(line.phase.slope, tau) / order,
                               line.phase.curvature / order};
    const sync_state before = seed.sync;
    std::vector<float> phases(d_length);
    const auto take_off = [&](const sync_state& from) {
        for (std::int64_t k = 0; k < d_length; ++k) {
            const double at = seed.sync.position_of(double(k) * sps);
            phases[k] =
                float(std::remainder(from.carrier_at(at).value - seed.sync.carrier_at(at).value -
                                         seed.sync.detail_at(at),
                                     tau));
        }
        rotate_each(seed.estimates, phases.data());
    };
    seed.sync.steer_carrier(
        seed.sync.position_of(middle * sps),
        {parabola.value, parabola.slope / symbol, parabola.curvature / (symbol * symbol)});
    take_off(before);

    d_fold.apply(seed.estimates, d_folded);
    constexpr double group_snr = 6;
    const std::int64_t group = std::clamp(std::int64_t(group_snr * double(d_length) / line.score),
                                          std::int64_t(8), d_length / 4);
    sync_errors errors;
    const double noise = spread_about(d_folded, mean(d_folded)) / double(d_length * group);
    for (std::int64_t k = 0; k + group <= d_length; k += group) {
        const sample sum = mean(std::span(d_folded).subspan(k, group));
        errors.phase.push_back(
            {seed.sync.position_of((double(k) + double(group - 1) / 2) * sps) / sps,
             std::arg(sum) / order,
             (noise + 1e-4) / (2 * order * order * (std::norm(sum) + 1e-6))});
    }
    const sync_state straight = seed.sync;
    sync_loops().fit(d_signal, seed.sync, errors, tau / order);
    take_off(straight);
}

} // namespace gr::mlse
