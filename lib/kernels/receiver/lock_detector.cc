// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/lock_detector.h"

#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

// Normalized MSEs: 1 is what decisions on noise alone would leave.

/// Above this, decisions that fit worse than usual are erased.
constexpr double garbled_mse = 0.55;
/// Above this, the phase can slip.
constexpr double risky_mse = 0.3;
/// The same in a fade, where the taps' filters ride out more.
constexpr double deep_fade_mse = 0.4;
/// What decisions show at the lowest SNR at which codes work, and on a signal that is not ours.
constexpr double weakest_mse = 0.7, hopeless_mse = 0.85;

/// Symbols.
constexpr double mse_memory = 4096, snr_memory = 1024, noise_memory = 16384;
/// A frame with so many symbols in a row erased is not locked.
constexpr std::int64_t longest_erasure = 64;
/// Nor is one with this share of them erased.
constexpr double most_erased = 0.05;
/// Nor is one in which fades or distortion spoil this share of the symbols. Noise may spoil more.
constexpr double most_distortion_errors = 0.04;
/// What is known of a slip that the signal shows, but no training has proved.
constexpr double likely = 0.5;

/// Only the noise beside the band can show that what lies within it is noise too.
bool is_coloured(const noise_model& noise)
{
    constexpr double least_colour = 0.2; // About 1 dB either way.
    return std::abs(std::log(noise.in_band / noise.power)) > least_colour;
}

} // namespace

lock_detector::lock_detector(const signal_model& signal, sampler& source,
                             channel_estimate& estimate, adaptive_equalizer& equalizer)
    : d_signal(signal), d_source(source), d_estimate(estimate), d_equalizer(equalizer),
      d_errors(signal, equalizer), d_slips(signal, source, estimate, equalizer)
{
}

void lock_detector::restart()
{
    d_seen = {};
    d_monitor.restart();
    d_slips.restart();
    d_trust.clear();
}

void lock_detector::add_training(double snr, double normalized_mse, double symbols)
{
    d_seen.known += symbols;
    d_seen.training_noise += symbols / d_seen.known * (1 / snr - d_seen.training_noise);
    d_seen.training_mse += symbols / d_seen.known * (normalized_mse - d_seen.training_mse);
}

double lock_detector::snr(double decided) const
{
    // The last blocks of a blind burst may have followed the signal down into the noise.
    if (d_signal.blind() && d_seen.judged > 0)
        decided = d_seen.snr;
    return d_seen.training_mse > garbled_mse ? std::min(decided, 1 / d_seen.training_noise)
                                             : decided;
}

/// In a sample. Less than this makes no errors, and may be the model's own.
double lock_detector::noise_floor() const
{
    return d_equalizer.noise_floor() * d_estimate.energy() / 4;
}

/// How many samples of the noise count as one.
double lock_detector::noise_correlation() const
{
    const noise_model& noise = d_estimate.noise;
    return std::max(std::clamp(noise.in_band / noise.power, 1.0, double(d_estimate.sps)),
                    d_estimate.real_input ? 2 * noise.correlation : 0);
}

bool lock_detector::add(symbol_range block, const symbol_window& window, const fit_report& report)
{
    if (const std::optional<double> loss = report.training_loss)
        add_training(d_equalizer.snr() / *loss, d_equalizer.expected_mse() * *loss,
                     double(block.size()));
    silence_detector& silence = d_seen.silence;
    // Known symbols that fit are no silence, even if a null hides them.
    const bool quiet =
        (covers(window, block) || report.unexpected || silence.suspect()) &&
        silence.add(d_signal, d_estimate, report.samples, block.first, report.least_energy);
    const bool garbled = is_garbled(block, window, report);
    if (!garbled && !silence.suspect())
        d_seen.trouble.reset();
    else if (!d_seen.trouble)
        d_seen.trouble = std::min(silence.suspect() ? silence.since() : unbounded,
                                  garbled ? block.first : unbounded);
    d_seen.garbled = garbled ? d_seen.garbled + block.size() : 0;
    if (!d_seen.broken && (silence.certain() || d_seen.garbled >= longest_erasure))
        d_seen.broken = d_seen.trouble;

    weigh(block, window, report);
    erase_zeros(block);
    if (silence.certain() || (silence.suspect() && !d_unclear.empty())) {
        d_unclear.push_back({std::max(silence.since(), block.first), block.end});
        erase({std::max(silence.since(), block.first - longest_erasure), block.end});
    }
    if (quiet || garbled || !d_unclear.empty())
        d_seen.unclear = {d_seen.unclear && d_seen.unclear->end + 8 * longest_erasure > block.first
                              ? d_seen.unclear->first
                              : d_seen.trouble.value_or(block.first),
                          block.end};
    if (report.fading)
        d_slips.skip(block);
    else
        d_slips.add(block, report, d_unclear, d_monitor.strongest_blip());
    return !quiet && !garbled;
}

bool lock_detector::is_garbled(symbol_range block, const symbol_window& window,
                               const fit_report& report)
{
    const std::int64_t enough = block.size() > longest_block / 4 && !report.unexpected ? 128 : 256;
    constexpr double poor_fit = 2, lost_training = 3, outburst = 8; // Times the usual residual.
    if (!covers(window, block))
        return !report.training_seen &&
               report.excess >
                   (block.size() < shortest_block && report.fading ? outburst : lost_training);
    const double mse =
        d_equalizer.normalized_mse(block.first - window.first, std::min(block.size(), enough));
    if (mse > deep_fade_mse && (!d_seen.weakest || d_estimate.energy() < d_seen.least_energy)) {
        d_seen.weakest = (block.first + block.end) / 2;
        d_seen.least_energy = d_estimate.energy();
    }
    // The noise's model may have learned from an outburst, and then only the decisions tell. A few
    // symbols cannot tell, and paths that need such short blocks are lost if one is skipped.
    const noise_model& noise = d_estimate.noise;
    const double chance = std::sqrt(
        noise_correlation() / double(std::max(block.size(), shortest_block) * d_estimate.sps));
    constexpr double sigmas = 7, poor_decisions = 5; // The second is times their expected error.
    const bool poor =
        (report.excess > std::max(poor_fit, 1 + sigmas * chance) ||
         mse > poor_decisions * d_equalizer.expected_mse() *
                   std::max(1.0, noise.along(d_estimate.taps) / noise.in_band)) &&
        (block.size() >= shortest_block || !report.fading || report.excess > outburst);
    if (poor && mse > garbled_mse && !(report.coasted && report.excess < 3 * outburst))
        return true;
    if (!d_seen.silence.suspect()) {
        const auto count = double(block.size());
        d_seen.judged = std::min(d_seen.judged + count, mse_memory);
        const double share = std::min(1.0, count / d_seen.judged);
        d_seen.mse += share * (mse - d_seen.mse);
        d_seen.mse_variance = (1 - share) * (1 - share) * d_seen.mse_variance +
                              share * share / double(std::min(block.size(), enough));
        d_seen.snr +=
            std::max(share, count / (count + snr_memory)) * (d_equalizer.snr() - d_seen.snr);
        d_seen.expected_mse += share * (d_equalizer.expected_mse() - d_seen.expected_mse);
    }
    return false;
}

/// Sets the trust in each of the block's symbols, from the noise about it.
void lock_detector::weigh(symbol_range block, const symbol_window& window, const fit_report& report)
{
    const noise_model& noise = d_estimate.noise;
    const std::int64_t sps = d_estimate.sps;
    const double modelled = noise.power + noise_floor();
    // A lost carrier looks like noise once the noise's model has learned it, so the usual level
    // follows a rise only slowly. If the block is a whole frame, its training shows that level.
    if (d_seen.usual_noise == 0)
        d_seen.usual_noise = report.training_noise.value_or(noise.power) *
                             (1 + 3 / std::sqrt(double(d_signal.frame.training().size() + 1)));
    d_seen.usual_noise = report.fading ? noise.power : std::min(d_seen.usual_noise, noise.power);
    constexpr double margin = 1.15; // The least noise that was seen understates the usual.
    d_monitor.add(report.residual, block.first, sps, margin * d_seen.usual_noise + noise_floor(),
                  noise_correlation());
    d_seen.usual_noise +=
        std::min(double(block.size()) / noise_memory, 1.0) * (noise.power - d_seen.usual_noise);

    d_unclear.clear();
    const bool decided = covers(window, block);
    if (decided) {
        d_errors.measure(window, block, report, d_estimate.span());
        const double on_training = report.training_noise.value_or(0) / noise.power -
                                   1 / std::sqrt(double(d_signal.frame.training().size() + 1));
        // Decisions take up much of a misfit, and hide it from the noise's model.
        constexpr double hidden = 2, negligible_rate = 1e-4;
        const bool misfit =
            races(report) || block.first < d_seen.misfit_end ||
            (d_errors.with_more_noise(hidden) > negligible_rate && is_clipped(block));
        const double error_rate =
            d_errors.with_more_noise(std::max(on_training, misfit ? hidden : 1));
        d_trust.put(block, error_rate);
        weigh_distortion(block, report, misfit,
                         error_rate * d_signal.entropy() / std::numbers::ln2);
    }
    for (const auto& [symbols, power] : d_monitor.disturbances()) {
        // What is added is taken to lie in the signal's band.
        const double ratio =
            std::max(1 + double(sps) * (power / modelled - 1), 1.0) * modelled / noise.power;
        const bool risky = !report.training_seen && d_equalizer.expected_mse() * ratio > risky_mse;
        if (risky)
            d_unclear.push_back(symbols);
        if (!decided)
            continue;
        if (risky &&
            d_equalizer.normalized_mse(symbols.first - window.first, symbols.size()) > garbled_mse)
            erase(symbols);
        else
            d_trust.put(symbols, d_errors.with_more_noise(ratio), 1 / ratio);
    }
}

/// The loops are at their widest, and the phase may move far faster than they say. It does so on
/// paths that turn, and on frequency-shift keying whose index is not the rotation's. Errors are
/// then about those of twice the noise.
bool lock_detector::races(const fit_report& report) const
{
    constexpr double racing = 0.05; // Radians per symbol.
    return report.phase_walk > racing * racing &&
           (is_coloured(d_estimate.noise) ||
            (d_signal.constellation.real && d_signal.given.rotation != 0));
}

/// Errors that noise makes are what codes are for. Those of a fade, an interferer or a misfit are
/// the visible part of more.
void lock_detector::weigh_distortion(symbol_range block, const fit_report& report, bool misfit,
                                     double symbol_errors)
{
    constexpr double wandering = 0.02; // Radians per symbol.

    const bool coloured = is_coloured(d_estimate.noise),
               dense = d_signal.config.constellation.size() > 4,
               wanders = report.phase_walk > wandering * wandering;
    // Blind, a slip is no error. A racing phase is, since it may be another modulation's.
    const double weight = races(report)                                ? 3
                          : misfit                                     ? 2
                          : d_signal.blind()                           ? 0
                          : report.fading                              ? 1
                          : wanders && (coloured || dense)             ? 3
                          : dense && (coloured || d_estimate.sps == 1) ? 1
                                                                       : 0;
    d_seen.distortion_errors += std::min(1.0, double(block.size()) / std::max(d_seen.judged, 1.0)) *
                                (weight * symbol_errors - d_seen.distortion_errors);
    if (report.fading)
        weigh_fade(block, symbol_errors);
    // A fit follows decisions that have slipped as if the phase wandered. Real phase noise would
    // have spoiled the training's fit as much.
    if (report.training_noise && block.first < d_seen.misfit_end && wanders)
        add_slip(block.first, likely);
    // Fast paths that are lost for a while may be found again at another phase.
    constexpr double lost_excess = 4;
    constexpr std::int64_t longest_lost = 32;
    d_seen.lost =
        report.least_energy > 0 && report.excess > lost_excess ? d_seen.lost + block.size() : 0;
    if (d_seen.lost >= longest_lost && d_seen.lost - block.size() < longest_lost)
        add_slip(block.end - d_seen.lost, likely);
}

/// In a fade the taps follow the decisions, and enough wrong ones turn them to another phase.
/// On Rayleigh links, a quarter of the fades slip that have so many errors beyond the harmless
/// rate.
void lock_detector::weigh_fade(symbol_range block, double symbol_errors)
{
    constexpr double harmless = 0.08, many_errors = 150, probability = 0.25;
    const double before = d_seen.fade_errors;
    d_seen.fade_errors = std::max(before + double(block.size()) * (symbol_errors - harmless), 0.0);
    if (before < many_errors / 4)
        d_seen.fade_start = block.first;
    if (before < many_errors && d_seen.fade_errors >= many_errors)
        add_slip(d_seen.fade_start, probability);
}

std::span<const sample> lock_detector::raw_samples(symbol_range block) const
{
    const double centroid = d_estimate.centroid();
    return d_source.raw(std::int64_t(d_estimate.position_of(block.first, centroid)),
                        std::int64_t(d_estimate.position_of(block.end, centroid)), d_estimate.sync);
}

/// An overdriven converter leaves many samples at one extreme value.
bool lock_detector::is_clipped(symbol_range block) const
{
    constexpr std::int64_t enough = 64; // Symbols.
    constexpr double least_share = 0.12;
    const std::span<const sample> raw = raw_samples({block.first, block.first + enough});
    float most = 0;
    for (const sample x : raw)
        most = std::max(most, std::abs(x.real()));
    constexpr float at_the_rail = 0.99F;
    const auto extreme = std::ranges::count_if(
        raw, [&](sample x) { return std::abs(x.real()) > at_the_rail * most; });
    return double(extreme) > least_share * double(raw.size()) + 3;
}

/// Drivers fill lost samples with zeros, or with the last one. A detector can explain those.
void lock_detector::erase_zeros(symbol_range block)
{
    // Symbols. In a long, calm block a shorter run matters little, and is slow to look for.
    const std::int64_t least_run =
        block.size() > longest_block / 4 && d_monitor.disturbances().empty() ? 16 : 3;
    if (d_estimate.noise.power < 1e-4 * d_estimate.energy()) // With no noise, they may be data.
        return;
    const std::span<const sample> raw = raw_samples(block);
    const double per_symbol = d_signal.config.sps / double(d_signal.decimation);
    const auto stride = std::max(std::int64_t(double(least_run) * per_symbol), 2 * least_run);
    for (std::int64_t n = 1; n < std::ssize(raw); n += stride) {
        if (raw[n] != raw[n - 1])
            continue;
        const auto is_signal = [filler = raw[n]](sample x) { return x != filler; };
        const std::int64_t first = raw.rend() - std::find_if(raw.rend() - n, raw.rend(), is_signal),
                           end = std::find_if(raw.begin() + n, raw.end(), is_signal) - raw.begin();
        // A clipped run of one symbol is level too.
        if (end - first >= (raw[n] == sample{} ? stride : 8 * stride)) {
            d_unclear.push_back(
                {block.first + std::int64_t(double(first) / per_symbol),
                 std::min(block.end, block.first + std::int64_t(double(end) / per_symbol) + 1)});
            erase(d_unclear.back());
        }
        n = end;
    }
}

void lock_detector::erase(symbol_range symbols)
{
    d_trust.erase(symbols);
    d_seen.first_erased = std::min(d_seen.first_erased.value_or(unbounded), symbols.first);
}

/// Where the phase is unknown anyway, a slip costs only the symbols about it.
void lock_detector::add_slip(std::int64_t symbol, double probability)
{
    if (!d_signal.ignores_slips())
        d_trust.add_slip({symbol, probability});
}

void lock_detector::add_unjudged(symbol_range symbols)
{
    d_trust.put(symbols, d_errors.with_more_noise(1));
    if (d_seen.trouble)
        erase(symbols);
}

void lock_detector::look_for_slips(bool frame_over)
{
    if (const std::optional<std::int64_t> symbol = d_slips.take(frame_over))
        add_slip(*symbol, likely);
    if (const std::optional<step_detector::hazard> risk = d_slips.take_hazard())
        add_slip(risk->symbol, risk->probability);
}

void lock_detector::add_missing(symbol_range symbols)
{
    erase(symbols);
    d_seen.broken = std::min(d_seen.broken.value_or(unbounded), symbols.first);
}

void lock_detector::add_slip_within(symbol_range symbols, double probability)
{
    // Every place is about as likely, but for one at which something was seen.
    const std::optional<std::int64_t> seen = d_trust.first_slip() ? d_trust.first_slip()
                                             : d_slips.suspect()  ? d_slips.suspect()->symbol
                                                                  : d_seen.first_erased;
    constexpr std::int64_t parts = 4;
    for (std::int64_t i = 0; i < parts; ++i)
        d_trust.add_slip({symbols.first + i * symbols.size() / parts,
                          probability * (double(i) + 0.5) / parts * (seen ? 0.2 : 1)});
    if (seen)
        d_trust.add_slip({*seen, probability});
}

void lock_detector::add_next_training(symbol_range frame, bool turned, double odds)
{
    // A slip that shows nothing happens to about one frame in this many nats.
    constexpr double rarity = 7;
    if (!turned)
        d_trust.forget_slips();
    else if (!d_signal.ignores_slips() &&
             (d_trust.first_slip() || odds + d_slips.evidence() > rarity))
        add_slip_within(frame, odds > rarity ? 1 : likely);
}

void lock_detector::take_back(std::int64_t symbol)
{
    d_trust.truncate(symbol);
    d_trust.forget_slips(symbol);
    d_slips.restart();
}

void lock_detector::forget_channel()
{
    d_slips.restart();
    d_seen.usual_noise = d_estimate.noise.power;
}

void lock_detector::end_at(std::int64_t symbol)
{
    for (std::optional<std::int64_t>* each : {&d_seen.broken, &d_seen.first_erased})
        if (*each > symbol - longest_erasure)
            each->reset();
    if (d_seen.weakest > symbol - 16)
        d_seen.weakest.reset();
    d_trust.forget_slips(symbol - longest_erasure);
    d_slips.restart();
    d_seen.silence = {};
    d_seen.trouble.reset();
    d_seen.garbled = 0;
}

std::optional<std::int64_t> lock_detector::first_doubt() const
{
    const std::int64_t first =
        std::min({d_seen.trouble.value_or(unbounded), d_seen.first_erased.value_or(unbounded),
                  d_trust.first_slip().value_or(unbounded)});
    return first < unbounded ? std::optional(first) : std::nullopt;
}

bool lock_detector::hopeless() const
{
    return d_seen.judged >= mse_memory && d_seen.mse > hopeless_mse;
}

bool lock_detector::locked(std::int64_t before) const
{
    // Decisions fit the noise, so they are never much worse than it would make them, unless the
    // carrier spins.
    const double chance = 1 / std::sqrt(d_seen.judged + 1);
    // A sample of a long block may hold an error event, and varies more than its count says.
    const double deviation =
        2 * std::sqrt(std::max(d_seen.mse_variance - chance * chance, 0.0)) + chance;
    return d_seen.broken.value_or(before) >= before &&
           d_trust.first_slip().value_or(before) >= before &&
           double(d_trust.erased(before)) <
               most_erased * std::max(d_seen.judged, 2.0 * longest_erasure) + 0.5 &&
           d_seen.distortion_errors < most_distortion_errors &&
           d_seen.mse < std::min(weakest_mse + 2 * chance,
                                 std::max(deep_fade_mse + 30 * chance * chance,
                                          (1.2 + 2 * deviation) * d_seen.expected_mse)) &&
           d_seen.training_mse < 1 + 2 / std::sqrt(d_seen.known + 1);
}

} // namespace gr::mlse
