// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/kalman_tracker.h"

#include "dsp/pulses.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "estimate/iq_image.h"

#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{

// Errors of the estimate, as shares of the noise.

/// What a prediction may add by the end of a block: 0.17 dB.
constexpr double prediction_share = 0.04;
/// What is worth deciding a block again for.
constexpr double redecision_share = 0.025;
/// What the taps' error may be before a block is done again, shorter.
constexpr double surprise_share = 0.2;

/// If the carrier allows only a shorter block than this, the search for its phase is cheaper, and
/// takes blocks of up to the second.
constexpr std::int64_t shortest_predicted = 64, longest_searched = 256;
constexpr double steady_walk = 1e-3; // Radians per symbol.
/// After so many symbols, and under this normalized MSE, the prediction for a block of up to the
/// third may err by `boldness` times the usual. That is half of the noise.
constexpr double least_seen = 128, safe_mse = 0.35, longest_bold = 1024, boldness = 12;
/// The block for paths that move within one of the usual shortest.
constexpr std::int64_t fastest_block = 8;
/// Cycles per symbol. Faster paths need such blocks.
constexpr double fast_fading = 2e-3;
/// Of their mean energy. Fast paths are below this for a few symbols at most.
constexpr double deepest_fast_fade = 0.15;
/// Symbols of such blocks in which a filter for fast paths may prove itself.
constexpr double flutter_trial = 256;
/// Over this many cycles of its Doppler spread, a fading channel has hardly changed. BPSK
/// and QPSK make no more errors over the second, outside the fades of Rayleigh paths.
constexpr double still_cycles = 0.011, coarse_cycles = 0.018;
/// Cycles per symbol. Slower fading is followed like a channel that holds still.
constexpr double least_fading = 3e-5;
/// A block that fits this many times worse than usual is an outburst, and no part of the noise.
constexpr double outburst = 8;
/// If its samples also have this many times their usual power, it may be another signal.
constexpr double surge = 4;
/// Symbols. In a longer run of one symbol, the clock may drift unseen.
constexpr double long_run = 512;
/// Taps that have held still for so many symbols for each one of their span err by a hundredth of
/// the noise. They rest for a block for each such stretch, and for at most so many in a row.
constexpr double settled_after = 100;
constexpr int longest_rest = 4;
/// Symbols after which any have settled. The second is for a blind start, whose errors last longer.
constexpr double surely_settled = 4096, blindly_settled = 65536;
/// Symbols between reviews of the taps' span. Unless the noise rises, far echoes wait for the
/// second.
constexpr double urgent_review = 256, calm_review = 1024, latest_review = 32768;
/// Noise with this many times the power that its density explains holds a tone or a narrow signal.
constexpr double strong_colour = 2;
/// Samples of a block that are enough to measure its noise or its offset.
constexpr std::size_t measured_samples = 512;

} // namespace

kalman_tracker::kalman_tracker(const signal_model& signal, sampler& source,
                               channel_estimate& estimate, adaptive_equalizer& equalizer)
    : channel_tracker(signal, source, estimate, equalizer),
      d_phase(signal, source, equalizer.slicer()), d_tap_meter(signal)
{
}

void kalman_tracker::start_filters(const fit_quality& quality)
{
    if (quality.taps)
        d_taps = *quality.taps;
    else
        d_taps.start(d_estimate,
                     std::max(measurement_noise(), d_estimate.noise.power) / quality.rows);
    d_loops = quality.loops;
    d_phase.forget();
    d_tap_meter.start(d_estimate);
    d_seen = d_dc_memory = quality.rows;
    d_since_review = d_coasted = 0;
    d_since_far = calm_review;
    d_flutter = quality.flutters ? flutter_trial : 0;
    if (quality.flutters)
        d_taps.favour_fast();
    d_last_flutter.reset();
    d_longest = longest_block;
    d_reviewed_noise = d_estimate.noise.power;
    d_disturbance =
        std::clamp(d_estimate.noise.power / d_estimate.noise.in_band, 1.0, strong_colour);
    d_surges = d_tone = d_resting = false;
    d_rested = 0;
}

void kalman_tracker::start(const fit_quality& quality)
{
    start_filters(quality);
    d_equalizer.forget();
    d_equalizer.tune(d_estimate, pass::final);
}

void kalman_tracker::restart(double rows)
{
    d_taps.restart(d_estimate, measurement_noise() / rows);
    d_tap_meter.start(d_estimate);
    d_seen = std::min(d_seen, rows);
    d_reviewed_noise = d_estimate.noise.power;
    d_resting = false;
    d_equalizer.forget();
}

void kalman_tracker::reinitialize(std::span<const sample> taps, symbol_range rows)
{
    d_estimate.taps.assign(taps.begin(), taps.end());
    d_estimate.sync.move_anchor((rows.first + rows.end) / 2 * d_estimate.sps);
    d_taps.reinitialize(taps, measurement_noise() / double(rows.size()));
}

bool kalman_tracker::fading() const { return d_taps.doppler() >= least_fading; }

double kalman_tracker::measurement_noise() const
{
    return (d_estimate.noise.in_band + measurement_floor * d_estimate.energy()) *
           (d_estimate.real_input ? 2 : 1);
}

/// The loops' time at a symbol.
double kalman_tracker::time_of(double symbol) const
{
    const auto sps = double(d_estimate.sps);
    return d_estimate.sync.position_of(symbol * sps + d_estimate.centroid()) / sps;
}

/// The symbols from the taps' last update to the middle of the last block.
double kalman_tracker::since_update() const
{
    return double(2 * d_rows.first() + d_rows.count()) / 2 -
           double(d_estimate.sync.anchor) / double(d_estimate.sps);
}

double kalman_tracker::allowed_error() const
{
    return prediction_share * noise() / d_estimate.energy();
}

/// While a steady carrier is the likeliest, a short block will soon rule the others out.
bool kalman_tracker::is_steady() const
{
    const drift_model& model = d_loops.carrier().best_model();
    return model.noise.value < steady_walk * steady_walk && model.curvature_variance == 0;
}

bool kalman_tracker::is_calm() const
{
    return d_seen >= least_seen && is_steady() && d_taps.doppler() == 0 && !d_signal.config.code &&
           d_equalizer.expected_mse() < safe_mse;
}

/// What a loop's prediction may add in a block of this length. Where the channel is calm, it costs
/// less to decide a short block again, on what it has shown, than to cut it in two.
double kalman_tracker::allowed_growth(double symbols) const
{
    const double usual = allowed_error(), tolerance = d_signal.phase_tolerance();
    return symbols <= longest_bold && is_calm()
               ? std::max(usual, std::min(boldness * usual, tolerance * tolerance / 2))
               : usual;
}

/// The symbols, up to `most`, over which `weight` times a loop's variance grows by what is allowed.
double kalman_tracker::predictable(const drift_bank& bank, double weight, std::int64_t from,
                                   int direction, double most) const
{
    constexpr double step = 0.8;
    const drift_belief& belief = bank.belief();
    const double start = time_of(double(from)), now = belief.variance_at(start),
                 in_short = allowed_growth(shortest_block), in_long = allowed_error();
    while (most > shortest_block && weight * (belief.variance_at(start + direction * most) - now) >
                                        (most <= longest_bold ? in_short : in_long))
        most *= step;
    return most;
}

std::int64_t kalman_tracker::block_length(std::int64_t from, int direction) const
{
    const double doppler = d_taps.doppler(), sps = double(d_estimate.sps);
    if (d_flutter > 0 || doppler > fast_fading)
        return fastest_block;
    // Dense constellations cannot bear even what a block of the usual shortest would leave.
    const double bearable = 1.3 * std::sqrt(allowed_error()),
                 cycles = std::min(still_cycles, bearable);
    const bool has_margin = doppler > least_fading && d_signal.constellation.gap_squared > 1 &&
                            2 * d_estimate.energy() > d_taps.usual_energy();
    const double lasting = has_margin ? std::min(coarse_cycles, bearable) : cycles;
    if (cycles < std::min(still_cycles, doppler * 0.75 * shortest_block))
        return cycles < doppler * 1.5 * fastest_block ? fastest_block : 2 * fastest_block;
    const double trusted = is_calm() ? 2 * d_seen : d_seen;
    double length = std::min({double(d_longest), trusted, doppler > 0 ? lasting / doppler : 1e9});
    if (d_estimate.sps > 1)
        length =
            predictable(d_loops.clock(), typical_bandwidth / (sps * sps), from, direction, length);
    if (!d_estimate.real_input) {
        const double predicted = predictable(d_loops.carrier(), 1, from, direction, length);
        // On a weak signal, a loop slips more often than the search does.
        const std::int64_t least = d_equalizer.is_weak() ? longest_searched
                                   : is_steady()         ? shortest_block
                                                         : shortest_predicted;
        length = predicted >= double(least) || !d_phase.is_useful()
                     ? predicted
                     : std::min(length, double(longest_searched));
    }
    constexpr std::int64_t granule = 16;
    return std::max(shortest_block, std::int64_t(length) / granule * granule);
}

void kalman_tracker::predict_taps(double symbol)
{
    d_taps.predict(symbol + double(d_estimate.centre()) -
                       double(d_estimate.sync.anchor) / double(d_estimate.sps),
                   d_estimate.taps);
}

void kalman_tracker::predict(double symbol, pass purpose)
{
    predict_taps(symbol);
    d_equalizer.tune(d_estimate, purpose);
}

void kalman_tracker::prepare(symbol_range block, int direction, pass purpose)
{
    predict(double(block.first + block.end) / 2, purpose);
    d_direction = direction;
    d_searched = false;
    if (d_estimate.real_input)
        return;
    const drift_belief& belief = d_loops.carrier().belief();
    const double start = time_of(double(direction > 0 ? block.first : block.end));
    const double growth =
        belief.variance_at(start + direction * double(block.size())) - belief.variance_at(start);
    // The search goes on far enough for the smoother and the detector to have seen past the block.
    constexpr std::int64_t most_lookahead = 32;
    const std::int64_t beyond =
        std::min<std::int64_t>(d_equalizer.lookahead(), most_lookahead) + d_estimate.span() / 2;
    // Fast paths turn by themselves, and the search would only pull against their filters.
    constexpr double worth_searching = 1.5;
    if (growth > worth_searching * allowed_growth(double(block.size())) &&
        block.size() <= 2 * longest_searched && d_taps.doppler() <= fast_fading)
        d_searched = d_phase.run(d_estimate,
                                 direction > 0 ? symbol_range{block.first, block.end + beyond}
                                               : symbol_range{block.first - beyond, block.end},
                                 direction, belief);
    if (!d_searched)
        d_estimate.sync.cut_detail(start * double(d_estimate.sps), direction);
}

fit_report kalman_tracker::assess(symbol_range block, const symbol_window& window)
{
    const symbol_range measured = measured_part(block, window);
    const bool soft = covers(window, block) && !fading() && d_flutter <= 0;
    d_decisions = soft ? d_equalizer.soften(d_estimate, window, measured) : decision_quality{};
    constexpr double calm_excess = 1.15;
    d_block_size = block.size();
    d_resting = is_settled(block) && d_rested < longest_rest;
    fit_report report = compare(block, window, d_decisions.variance, d_resting);
    if (d_resting && report.excess > calm_excess) {
        d_resting = false;
        report = compare(block, window, d_decisions.variance);
    }
    const bool moving = fading() || d_flutter > 0;
    const bool coloured = holds_narrow_signal(d_estimate);
    if (coloured)
        d_weighted.discount_colour(d_rows, d_estimate.noise);
    sample_block& rows = coloured ? d_weighted : d_rows;

    const double tap_error = d_resting ? 0
                                       : d_tap_meter.measure(rows, d_estimate, d_decisions,
                                                             moving || d_signal.has_mean()
                                                                 ? d_taps.variances(since_update())
                                                                 : std::span<const float>());
    measure_sync(rows, d_decisions);
    d_equalizer.harden(d_estimate, window);
    d_surges = report.excess > outburst && covers(window, block) && surges();
    d_tone = d_surges && (d_tone || d_tap_meter.repetitive);
    const bool fluttered = !d_tone && flutters();
    report.unexpected = report.unexpected || fluttered || tap_error > surprise_share * noise();
    report.fading = moving;
    report.coasted = d_coasted > long_run;
    report.training_seen =
        report.training_seen ||
        (!covers(window, block) && tap_error > 0.4 * d_rows.power() * double(d_estimate.sps) &&
         energy(d_rows.samples()) > 4 * d_estimate.noise.power * double(d_rows.samples().size()));
    report.phase_walk = d_loops.carrier().best_model().noise.value;
    if (d_flutter > 0 || d_taps.doppler() > fast_fading)
        report.least_energy = deepest_fast_fade * d_taps.usual_energy();
    d_flutter -= double(block.size());
    if (fluttered)
        note_flutter(block);
    const bool outrun = !d_surges && is_outrun(block, report);
    if (outrun) {
        d_taps.favour_fast();
        d_flutter = flutter_trial;
    }
    report.retry =
        outrun ||
        (report.unexpected &&
         block.size() >= (fluttered && d_flutter > 0 ? shortest_block : 2 * shortest_block));

    d_longest = report.retry        ? std::max(shortest_block, block.size() / 3)
                : report.unexpected ? shortest_block
                                    : std::min(2 * d_longest, longest_block);
    return report;
}

/// The level changed within the last block, by more than noise would explain and enough to matter.
bool kalman_tracker::flutters() const
{
    constexpr double least_spread = 0.01, least_nats = 12;
    const sync_meter::amplitude_report& seen = d_meter.amplitude();
    const double noise = std::min(d_disturbance, strong_colour) * measurement_noise();
    return seen.spread > least_spread &&
           (seen.spread_noise / noise - 2) * seen.groups / 2 > least_nats;
}

/// The fastest paths that the usual blocks allow for do not explain this one.
bool kalman_tracker::is_outrun(symbol_range block, const fit_report& report) const
{
    constexpr double poor_fit = 3;
    return block.size() >= shortest_block && d_taps.doppler() > fast_fading / 3 &&
           report.excess > poor_fit;
}

/// One change of level is a step, or the signal's end. Fast paths make one after another.
void kalman_tracker::note_flutter(symbol_range block)
{
    const std::int64_t gap = d_last_flutter ? std::max(block.first - d_last_flutter->end,
                                                       d_last_flutter->first - block.end)
                                            : unbounded;
    if (block.size() <= 4 * shortest_block &&
        (d_flutter > 0 || (gap >= 0 && double(gap) < flutter_trial))) {
        // Movement that the noise's model has learned lies in the signal's band, and would hide
        // from the filters.
        if (d_flutter <= 0 && d_estimate.noise.in_band > movement_colour * d_estimate.noise.power) {
            d_taps.favour_fast();
            d_tap_meter.doubt_noise();
        }
        d_flutter = flutter_trial;
    }
    if (gap >= 0)
        d_last_flutter = block;
}

bool kalman_tracker::is_settled(symbol_range block) const
{
    // At one sample per symbol, the taps must follow the clock too.
    const double stretch = settled_after * double(std::max<std::int64_t>(d_estimate.span(), 10));
    return d_estimate.sps > 1 &&
           d_seen > (d_signal.blind() ? blindly_settled
                     : d_equalizer.is_weak()
                         ? surely_settled
                         : std::min(stretch * (d_rested + 1), surely_settled)) &&
           block.size() >= longest_block / 4 && d_taps.doppler() == 0 && !d_tap_meter.repetitive;
}

bool kalman_tracker::surges() const
{
    const double usual = std::max<double>(d_estimate.energy(), d_taps.usual_energy());
    return energy(d_rows.samples()) > surge * double(d_rows.count()) *
                                          (usual + double(d_estimate.sps) * d_estimate.noise.power);
}

void kalman_tracker::measure_sync(sample_block& rows, const decision_quality& decisions)
{
    // Where the taps fade, their own filters can explain a turn or a shift as well as a loop can.
    const double tap_error =
        d_taps.doppler() > 0 ? d_taps.uncertainty(since_update()) / (2 * d_estimate.energy()) : 0;
    // Phase noise that could matter shows within 16 symbols. A long block has none.
    const std::int64_t group = d_rows.count() > 384 ? 64 : d_rows.count() > 256 ? 32 : 16;
    // The taps' own movement would pass for a delay, unless each group's gain is taken out.
    const bool is_white = !d_resting && !d_tap_meter.repetitive && !d_signal.has_mean() &&
                          !d_estimate.sync.detail && d_rows.count() >= 4 * shortest_block &&
                          d_taps.doppler() == 0;
    sync_errors& errors =
        d_meter.measure(rows, d_estimate,
                        {group,
                         std::max(d_disturbance * d_estimate.noise.in_band,
                                  &rows == &d_rows ? d_estimate.noise.along(d_estimate.taps) : 0) +
                             measurement_floor * d_disturbance * d_estimate.energy(),
                         decisions.efficiency, tap_error,
                         !d_resting || d_rested % 2 == 1 || d_block_size < longest_block / 2,
                         is_white ? d_tap_meter.gradient() : std::span<const sample>()});
    if (d_direction < 0) {
        std::ranges::reverse(errors.phase);
        std::ranges::reverse(errors.delay);
    }
}

// Wrong decisions fit the noise. They make the taps look larger than they are, and hide some of
// their error. The factors give the fewest errors on the fading links of benchmarks/receiver.py.
void kalman_tracker::discount()
{
    constexpr double fade = 0.6; // A steady but weak signal would only be worn down by this.
    // The normalized MSE at which decisions begin to err, and how much more it is when all do.
    constexpr double erring_mse = 0.3, further_mse = 0.4;
    constexpr double inflation = 0.06, hidden_error = 0.4;
    if (d_estimate.energy() > fade * d_taps.usual_energy())
        return;
    const double wrong =
        std::clamp((d_equalizer.expected_mse() - erring_mse) / further_mse, 0.0, 1.0);
    d_tap_meter.variance *= 1 + wrong;
    for (std::size_t i = 0; i < d_tap_meter.taps.size(); ++i)
        d_tap_meter.taps[i] =
            d_estimate.taps[i] * float(1 - inflation * wrong) +
            (d_tap_meter.taps[i] - d_estimate.taps[i]) * float(1 + hidden_error * wrong);
}

/// Steers the carrier and the clock, and takes their share out of the measured taps.
void kalman_tracker::steer_sync(double symbols)
{
    channel_estimate& state = d_estimate;
    const auto sps = double(state.sps);
    const sync_state before = state.sync;
    const double radial = d_meter.amplitude().jitter_noise, groups = d_meter.amplitude().groups;
    constexpr double remembered_groups = 64;
    const double seen = radial / (state.noise.in_band + measurement_floor * state.energy());
    d_disturbance =
        std::max(1.0, d_disturbance + groups / (groups + remembered_groups) *
                                          (std::min(seen, 3 * d_disturbance) - d_disturbance));
    d_loops.update(state.sync, d_meter.errors());

    const double at = before.position;
    const double turn =
        d_searched ? 0 : state.sync.carrier_at(at).value - before.carrier_at(at).value;
    rotate(d_tap_meter.taps, -turn, 0);
    if (state.sps > 1 && !d_tap_meter.repetitive) {
        differentiate(state.taps, d_scratch);
        const sample delay = float(state.sync.position - at);
        fir_add({&delay, 1}, d_scratch.data(), d_tap_meter.taps);
    }
    if (d_tap_meter.repetitive)
        d_tap_meter.taps = state.taps;
    // The taps' filters follow the phase through a fade better than a loop. The carrier takes over
    // the turning that they have in common.
    if (fading() && !state.real_input && symbols >= shortest_block)
        state.sync.steer_carrier(
            at,
            {0, d_taps.shed_turning(symbols / std::min(d_seen, 2 / d_taps.doppler())) / sps, 0});
}

/// The DC offset, and an unmodulated carrier if there is one.
void kalman_tracker::follow_offsets()
{
    sync_state& sync = d_estimate.sync;
    const std::size_t samples = std::min<std::size_t>(d_rows.residual().size(), measured_samples);
    const double symbols = double(samples) / double(d_estimate.sps);
    const sample offset = d_rows.dc_error(d_source, d_estimate, samples);
    const double surprise = std::norm(offset) * double(samples) / measurement_noise();
    // Nats, which noise passes in one block of 150; and the memory's bounds, in symbols.
    constexpr double has_moved = 5, least_memory = 64, most_memory = 20000;
    constexpr float leakage_gain = 0.3F;
    d_dc_memory = std::clamp(surprise > has_moved ? d_dc_memory / 3 : d_dc_memory + symbols / 2,
                             least_memory, most_memory);
    const auto share = float(symbols / (symbols + d_dc_memory));
    if (sync.leakage != sample{})
        sync.leakage += mean(d_rows.residual()) * leakage_gain;
    // The acquisition has measured an image, and a weak one shows only in a long block.
    constexpr std::int64_t image_rows = 1024;
    if (sync.image != sample{} ||
        (d_rows.count() >= image_rows && d_signal.config.constellation.size() > 4))
        follow_image(d_signal, d_source, d_rows, d_estimate);
    sync.dc += offset * (sync.leakage != sample{} ? share / 2 : share) / sync.gain;
}

std::optional<double> kalman_tracker::learn(symbol_range block, bool decided,
                                            const fit_report& report, bool steer)
{
    channel_estimate& state = d_estimate;
    d_rested = d_resting ? d_rested + 1 : 0;
    if (d_resting) {
        const sync_state before = state.sync;
        if (steer)
            d_loops.update(state.sync, d_meter.errors());
        d_seen += double(block.size());
        d_since_review += double(block.size());
        return state.energy() * sync_mismatch(before, state.sync, block, state.sps);
    }
    // A tone passes for repeating symbols.
    if (block.size() < fastest_block || d_tone ||
        (report.excess > outburst && d_tap_meter.repetitive))
        return {};
    constexpr double changing_memory = 512, steady_memory = 8192; // Of the noise's model.
    if (report.excess < outburst || state.noise.power < d_equalizer.noise_floor() * state.energy())
        state.noise.add(d_rows.residual().first(
                            std::min<std::size_t>(d_rows.residual().size(), measured_samples)),
                        1,
                        report.unexpected || d_rows.power() < state.noise.power / 2
                            ? changing_memory
                            : steady_memory,
                        state.taps, d_decisions.variance);

    d_tap_meter.accept();
    if (decided && fading())
        discount();
    if (!d_tap_meter.repetitive)
        follow_offsets();

    const std::int64_t middle = (2 * d_rows.first() + d_rows.count()) * state.sps / 2;
    const double time = double(middle - state.sync.anchor) / double(state.sps),
                 symbols = double(block.size());
    state.sync.move_anchor(middle);
    const sync_state before = state.sync;
    if (steer && !d_surges)
        steer_sync(symbols);
    d_taps.update(time, d_tap_meter.taps, d_tap_meter.variance, symbols);
    d_scratch = state.taps;
    d_taps.predict(0, state.taps);
    d_coasted = d_tap_meter.repetitive ? std::min(d_coasted + symbols, 2 * long_run)
                                       : std::max(d_coasted - 4 * symbols, 0.0);
    d_seen += symbols;
    d_since_review += symbols;
    return distance_squared(state.taps, d_scratch) +
           state.energy() *
               sync_mismatch(before, state.sync,
                             {block.first + state.centre(), block.end + state.centre()}, state.sps);
}

void kalman_tracker::update(symbol_range block, const symbol_window& window,
                            const fit_report& report)
{
    const bool decided = covers(window, block);
    // A change that is far more than the block has left unexplained holds only at its very end.
    const double most = report.unexpected ? std::numeric_limits<double>::max()
                                          : 2 * double(d_estimate.sps) * d_rows.power();
    const double change = learn(block, decided, report, true).value_or(0);
    if (change > redecision_share * noise() && change < most && decided && d_direction > 0) {
        d_equalizer.tune(d_estimate, pass::final);
        d_equalizer.detect(d_estimate, window);
    }
}

/// Widens the taps to new echoes and trims their empty ends.
void kalman_tracker::review()
{
    channel_estimate& state = d_estimate;
    // A path that appears shows first as more noise.
    constexpr double least_rise = 1.2;
    const bool rose = state.noise.power > least_rise * d_reviewed_noise, urgent = fading() || rose;
    if (d_tap_meter.repetitive || d_surges || d_resting ||
        d_since_review <
            (urgent ? urgent_review : std::clamp(d_seen / 2, calm_review, latest_review)))
        return;
    d_since_far += std::exchange(d_since_review, 0);
    d_reviewed_noise = state.noise.power;
    const double floor = 3 * d_taps.uncertainty(0) * (fading() ? 0.3 : 1);
    symbol_range wanted =
        useful_span(d_taps.profile(), state.sps, noise() * (fading() ? 3 : 1), floor);
    // A span that is only a little too long is left alone.
    wanted.first = wanted.first > 2 ? wanted.first - 1 : std::min<std::int64_t>(wanted.first, 0);
    wanted.end =
        wanted.end < state.span() - 2 ? wanted.end + 1 : std::max(wanted.end, state.span());
    // An echo that matters makes the noise denser in the signal's band than outside it.
    constexpr double least_colour = 1.1;
    const bool suspect =
        rose || (d_since_far >= calm_review &&
                 (state.sps == 1 || state.noise.in_band > least_colour * state.noise.power));
    d_since_far = suspect ? 0 : d_since_far;
    constexpr double echo_nats = 13; // Noise passes this at one lag in 400,000.
    const symbol_range echoes =
        find_echoes(d_rows, state, suspect ? max_channel_memory : state.span() / 2 + 4, echo_nats);
    const bool found = !echoes.empty() && (echoes.first < 0 || echoes.end > state.span());
    if (found)
        wanted = {std::min(wanted.first, echoes.first - 2), std::max(wanted.end, echoes.end + 2)};
    if ((wanted.first == 0 && wanted.end == state.span()) ||
        wanted.size() > std::max(longest_span + 16, state.span()))
        return;
    constexpr double echo_rows = 20; // A new echo is as unsure as a fit to so few.
    d_taps.reframe(wanted.first, wanted.size(), measurement_noise() / (found ? echo_rows : d_seen));
    state.reframe(wanted.first, wanted.size());
}

} // namespace gr::mlse
