// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/blind_start.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "estimate/blind_test.h"
#include "estimate/sparse_fit.h"
#include "sync/blind_equalizer.h"
#include "sync/spectrum.h"

#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{

constexpr double tau = 2 * std::numbers::pi;
/// The shortest fits within a burst of 200 symbols, and the longest finds QPSK at 3 dB.
constexpr std::array<std::int64_t, 3> window_lengths{128, 512, 2048};
/// A signal that keeps failing the test is not ours. After this many failures, windows grow rarer.
constexpr unsigned patience = 4;
/// Nats of evidence that the signal had not yet begun.
constexpr double conclusive = 40;

/// The taps' power at a frequency in radians per sample.
double power_at(std::span<const sample> taps, double frequency)
{
    const std::complex<double> turn = std::polar(1.0, -frequency);
    std::complex<double> sum;
    for (auto tap = taps.rbegin(); tap != taps.rend(); ++tap)
        sum = sum * turn + std::complex<double>(*tap);
    return std::norm(sum);
}

} // namespace

blind_start::blind_start(const signal_model& signal, sampler& source)
    : d_signal(signal), d_source(source), d_pulses(pulse_guesses(signal)),
      d_fold(signal.constellation), d_beams(signal), d_estimate(signal), d_fit(signal, source),
      d_equalizer(signal, source), d_tracker(signal, source, d_estimate, d_equalizer)
{
    for (const std::int64_t length : window_lengths)
        if (length >= 8 * std::ssize(signal.constellation.points)) // A few of each point.
            d_windows.push_back({{signal, source, d_pulses, d_fold, length}});
}

void blind_start::restart(std::int64_t position)
{
    d_origin = position;
    d_hops = window_lengths[0] / hop;
    for (window& each : d_windows) {
        each.failures = 0;
        each.next_hop = each.search.length() / hop;
    }
}

/// With no training to tell one source from another, several antennas take the strongest, and one
/// is taken as it is. Long windows also try the next strongest, or the one with its tones notched
/// out.
std::vector<beam> blind_start::views_of(symbol_range positions)
{
    const bool is_long = positions.size() >= window_lengths.back() * d_signal.sps;
    if (d_signal.antennas == 1 && !is_long)
        return {nullptr};
    std::vector<beam> beams = d_beams.find(d_source, positions, d_signal.carrier_frequency());
    if (d_signal.antennas == 1)
        beams.insert(beams.begin(), nullptr);
    else
        beams.resize(is_long ? 2 : 1);
    return beams;
}

std::optional<acquired> blind_start::step(double earliest)
{
    const std::int64_t end = std::min(window_end(), d_source.stop()), hops = d_hops++,
                       sps = d_signal.sps;
    const bool is_last = window_end() > d_source.stop();
    for (window& each : d_windows) {
        const std::int64_t length = each.search.length();
        if (is_last ? 2 * (end - d_origin) < length * sps : hops < each.next_hop)
            continue;
        std::optional<std::int64_t> locked;
        bool offered = false;
        const std::int64_t first = std::max(end - length * sps, d_origin);
        for (const beam& through : views_of({first, first + length * sps}))
            offered = (!locked && each.search.run(first, through,
                                                  [&](blind_seed& seed) {
                                                      return (locked = fit(seed)).has_value();
                                                  })) ||
                      offered;
        each.failures = offered ? each.failures + 1 : 0;
        each.next_hop = hops + length / hop / 2 * (1U << std::min(each.failures / patience, 3U));
        if (!locked)
            continue;
        const double symbols = (earliest - d_estimate.position_of(0, d_estimate.peak())) /
                               (d_estimate.sync.rate * double(sps));
        return find_start(*locked, std::int64_t(std::ceil(symbols - 0.5)));
    }
    return {};
}

/// The nearest points to the seed's estimates become the estimate's symbols.
void blind_start::slice(const blind_seed& seed)
{
    const unit_constellation& constellation = d_signal.constellation;
    const float spread = std::sqrt(1 - std::norm(constellation.mean));
    const std::span<sample> symbols = d_estimate.symbols.range(0, std::ssize(seed.estimates));
    // Only points with no symmetry, or with a carrier of their own, prefer one of the line's
    // phases.
    const unsigned order = d_fold.order();
    double least = std::numeric_limits<double>::max();
    std::vector<sample> sliced(symbols.size());
    for (unsigned i = 0; i < order; ++i) {
        const auto turn = sample(std::polar(1.0, tau * i / order));
        const auto is_kept = [&](sample point) {
            const sample turned = (point - constellation.mean) * turn + constellation.mean;
            return std::norm(turned - constellation.points[constellation.nearest(turned)]) <
                   constellation.gap_squared / 100;
        };
        if (i > 0 && std::ranges::all_of(constellation.points, is_kept))
            continue;
        double error = 0;
        for (std::size_t k = 0; k < sliced.size(); ++k) {
            const sample value = seed.estimates[k] * turn * spread + constellation.mean;
            sliced[k] = constellation.points[std::ranges::min(
                d_equalizer.slicer().candidates(value), {}, [&](std::uint8_t index) {
                    return std::norm(value - constellation.points[index]);
                })];
            error += std::norm(value - sliced[k]);
        }
        if (error < least) {
            least = error;
            std::ranges::copy(sliced, symbols.begin());
        }
    }
    rotate(symbols, 0, d_signal.config.rotation);
}

// Offsets 1 / M apart fit alike, since the taps can turn too. The right one puts the taps' band
// where the pulse's is. Their logarithms are compared, so that an echo's ripple counts for little.
void blind_start::resolve_alias(const blind_seed& seed)
{
    const std::int64_t count = std::ssize(seed.estimates), order = d_fold.order(),
                       sps = d_signal.sps;
    const double middle = d_estimate.position_of(count / 2, d_estimate.centroid());
    const double offset = d_signal.offset_of(d_estimate.sync.carrier_at(middle).slope),
                 symbol = d_estimate.sync.rate;
    const std::int64_t size = std::ssize(seed.pulse->power);
    // Powers of the taps' band, against its mean: 25 and 20 dB down. The pulse's has a floor too.
    constexpr double deepest = 0.003, band_edge = 0.01, pulse_floor = 0.03;
    const double floor =
        std::max(deepest * d_estimate.energy(),
                 2 * d_estimate.noise.power * double(d_estimate.taps.size()) / double(count));
    // An echo can take one side off a wide pulse, which then looks like a narrower one elsewhere.
    constexpr double wide = 1.36; // Symbol rates, at 20 dB down.
    double width = 0;
    for (std::int64_t b = 0; b < size; ++b)
        if (power_at(d_estimate.taps, tau * double(b) / double(size)) >
            std::max(band_edge * d_estimate.energy(), 2 * floor))
            width += double(sps) / double(size);
    // A band that is symmetric about an alias has no such echo, and speaks for itself.
    constexpr double most_asymmetry = 0.09;
    constexpr double symmetric_weight = 0.03, wide_weight = 0.42, narrow_weight = 0.125;
    const auto prior_weight = [&](double centre) {
        double unlike = 0, all = 1e-20;
        for (std::int64_t b = 1; b < size / 2; ++b) {
            const double above =
                             power_at(d_estimate.taps, tau * (centre + double(b) / double(size))),
                         below =
                             power_at(d_estimate.taps, tau * (centre - double(b) / double(size)));
            unlike += std::abs(above - below);
            all += above + below;
        }
        return sps > 1 && unlike < most_asymmetry * all ? symmetric_weight
               : width > wide                           ? wide_weight
                                                        : narrow_weight;
    };
    // Cycles per symbol that an alias may lie past the limit, and what each one more costs. Of two
    // that are otherwise alike, the nearer wins.
    constexpr double slack = 0.02, beyond_cost = 100, tie_cost = 1e-3;
    constexpr double null_weight = 0.6;
    std::int64_t best = 0;
    double most = -std::numeric_limits<double>::max();
    for (std::int64_t i = -order; i <= order; ++i) {
        const double alias = offset + double(i) / (double(order) * symbol);
        const double beyond = std::max(std::abs(alias) - d_signal.max_cfo - slack, 0.0);
        const double penalty = d_signal.offset_penalty(alias);
        double score =
            -(penalty > 0 && beyond == 0 ? prior_weight(double(i) / double(order * sps)) : 1) *
                penalty -
            beyond_cost * beyond - tie_cost * std::abs(alias);
        for (std::int64_t b = 0; sps > 1 && b < size; ++b)
            score += std::log(power_at(d_estimate.taps, tau * (double(b) / double(size) +
                                                               double(i) / double(order * sps))) +
                              floor) *
                     std::log(seed.pulse->power[b] + pulse_floor) / double(size);
        // A wide pulse has no edges to go by, and an echo tilts it, but it has a null one symbol
        // rate from its centre.
        if (sps == 2 && seed.pulse->power[size / 2] < band_edge)
            score -=
                null_weight *
                std::log(power_at(d_estimate.taps, tau * (0.5 + double(i) / double(order * sps))) +
                         2 * floor);
        if (score > most) {
            most = score;
            best = i;
        }
    }
    if (best == 0)
        return;
    const double turn = tau * double(best) / double(order);
    d_estimate.sync.steer_carrier(d_estimate.position_of(0, d_estimate.centroid()),
                                  {0, turn / (symbol * double(sps)), 0});
    rotate(d_estimate.symbols.range(0, count), 0, -turn);
}

/// Returns the number of symbols fitted, if they pass the test.
std::optional<std::int64_t> blind_start::fit(blind_seed& seed)
{
    const std::int64_t sps = d_signal.sps, reach = std::ssize(seed.estimates) > 128 ? 10 : 6;
    const std::int64_t count =
        std::min(std::ssize(seed.estimates),
                 std::int64_t((double(d_source.stop()) - seed.sync.position) / double(sps)));
    channel_estimate& state = d_estimate = channel_estimate(d_signal);
    state.sync = seed.sync;
    const std::span<const sample> raw = d_source.raw(
        std::llround(seed.sync.position), std::llround(seed.sync.position) + count * sps);
    state.note_real_input(d_signal, raw);
    if (state.sync.leakage != sample{})
        state.sync.leakage += mean(d_source.read(state.sync, 0, count * sps));
    slice(seed);
    state.reframe(-reach, 2 * reach + 1);
    const symbol_range rows{2 * reach, count};
    if (rows.size() < 32)
        return {};
    if (!state.real_input && state.sync.leakage == sample{}) {
        d_fit.fit_every_tap(state, rows);
        d_fit.block().compare(d_source, state, rows.first, rows.end);
        state.noise.assume_white(d_fit.block().power());
        resolve_alias(seed);
        state.noise.clear();
    }

    // The detector's decisions are better than the slicer's, and improve the fit in their turn.
    d_equalizer.forget();
    const symbol_window all{-reach, count + 32, false, 0};
    decision_quality decisions;
    double mse = 1;
    // A round must lower the error by one of these factors. Dense constellations gain slowly.
    constexpr int most_rounds = 16;
    constexpr double least_gain = 0.97, least_dense_gain = 0.995;
    for (int round = 0; round < most_rounds; ++round) {
        d_fit.fit_taps(state, rows, decisions);
        d_fit.fit_sync(state, decisions);
        d_equalizer.tune(state, pass::uncoded);
        d_equalizer.detect(state, all);
        const double before =
            std::exchange(mse, d_equalizer.normalized_mse(2 * reach, count - reach));
        decisions = d_equalizer.soften(state, all, {0, count});
        // Soft decisions take longer to settle the level of the noise.
        if (round >= (decisions.variance > 0 ? 4 : 1) &&
            mse > (d_signal.constellation.points.size() > 16 ? least_dense_gain : least_gain) *
                      before)
            break;
    }
    state.trim();
    return passes_blind_test(d_signal, d_source, d_equalizer, state, count, d_fold.order())
               ? std::optional(count)
               : std::nullopt;
}

/// Runs back from the end of the `known` symbols, until silence or something else explains the
/// samples better.
acquired blind_start::find_start(std::int64_t known, std::int64_t earliest)
{
    d_tracker.start(d_fit.quality());
    const std::int64_t sps = d_signal.sps;
    std::array<double, 2> evidence{}; // Of silence, and of something else.
    std::array<std::int64_t, 2> starts{known, known};
    // What the tracker has learned from the noise before the start is dropped.
    acquired last_sure{d_estimate, d_tracker.quality(), {}, false, true};
    const double fitted_energy = d_estimate.energy();
    bool was_fading = false;
    const auto from = [&](std::int64_t first) {
        first = std::max(first, earliest);
        last_sure.state.renumber(first, d_signal.config.rotation * double(first));
        last_sure.fitted = {0, known - first};
        return std::move(last_sure);
    };
    for (std::int64_t end = known; end > earliest;) {
        const symbol_range block{
            std::max(earliest, end - std::min<std::int64_t>(d_tracker.block_length(end, -1), 256)),
            end};
        d_tracker.prepare(block, -1, pass::uncoded);
        const symbol_window window{block.first - d_equalizer.lookahead() - d_estimate.span(),
                                   block.end, true, 0};
        d_equalizer.detect_back(d_estimate, window);
        const fit_report report = d_tracker.assess(block, window);
        if (report.retry)
            continue;
        d_rows.compare(d_source, d_estimate, block.first + d_estimate.centre(),
                       block.end + d_estimate.centre());
        // Each is the log-likelihood ratio of a row's energy, between two powers of Gaussian noise.
        const auto ratio = [&](double seen, double usual, double other) {
            return seen * (1 / usual - 1 / other) - double(sps) * std::log(other / usual);
        };
        const double signal = d_estimate.energy() / double(sps),
                     noise = d_estimate.noise.power + d_equalizer.noise_floor() * signal;
        // Shares of the signal's power, and of its points' squared distance.
        constexpr double left_in_silence = 0.03, least_foreign = 0.1;
        const double quiet = noise + left_in_silence * signal,
                     foreign = std::max(3 * noise, least_foreign *
                                                       d_signal.constellation.gap_squared * signal);
        for (std::int64_t k = block.end; k-- > block.first;) {
            const std::int64_t row = (k - block.first) * sps;
            const std::array ratios{
                ratio(energy(d_rows.samples().subspan(row, sps)),
                      noise + 2 * d_signal.quiet_share * signal, quiet),
                ratio(energy(d_rows.residual().subspan(row, sps)), noise, foreign)};
            for (std::size_t i = 0; i < ratios.size(); ++i) {
                // No one row counts for much, so that an impulse or a short fade is passed.
                constexpr double most_against = -5, most_for = 1;
                evidence[i] =
                    std::max(0.0, evidence[i] + std::clamp(ratios[i], most_against, most_for));
                starts[i] = evidence[i] < 4 ? k - 1 : starts[i]; // Erring early loses nothing.
                if (evidence[i] > conclusive && k < 0)
                    return from(std::min<std::int64_t>(
                        std::max(starts[i], evidence[0] > conclusive / 2 ? starts[0] : earliest),
                        0));
            }
        }
        if (std::ranges::max(evidence) < conclusive / 2 || block.first >= 0)
            d_tracker.update(block, window, report);
        // A tracker may follow the signal down into the noise, as if that were a fade.
        constexpr double unfaded = 0.7;
        if (std::ranges::max(evidence) < 3 && d_estimate.energy() > unfaded * fitted_energy &&
            (was_fading || !d_tracker.fading() || block.first >= 0))
            last_sure = {d_estimate, d_tracker.quality(), {}, false, true};
        was_fading = was_fading || (d_tracker.fading() && block.first >= 0);
        end = block.first;
    }
    return from(evidence[0] > conclusive / 4 ? starts[0] : earliest);
}

std::span<const sample> blind_start::guess(std::int64_t position, std::int64_t count)
{
    const std::int64_t sps = d_signal.sps, end = position + count * sps;
    const sync_state sync =
        tuned_to(d_signal.carrier_frequency(), mean(d_source.raw(position, end)));
    const std::span<const sample> matched =
        read_matched(d_signal, d_source, sync, position, end + sps, d_matched);
    d_guesses.resize(count);
    std::int64_t best = 0;
    float most = 0;
    for (std::int64_t phase = 0; phase < sps; ++phase) {
        pick(&matched[phase], sps, d_guesses);
        if (const float power = energy(d_guesses); power > most) {
            most = power;
            best = phase;
        }
    }
    pick(&matched[best], sps, d_guesses);
    normalize(d_guesses);
    rotate(d_guesses, 0, -d_signal.config.rotation);
    const sample centre = d_signal.constellation.mean;
    const float spread = std::sqrt(1 - std::norm(centre));
    offset_and_scale(d_guesses, d_guesses.data(), -centre / spread, spread, 1e3F);
    return d_guesses;
}

} // namespace gr::mlse
