// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/short_burst.h"

#include "dsp/vector_ops.h"
#include "estimate/training_test.h"

namespace gr::mlse
{
namespace
{

/// In a longer frame the clock's offset would show.
constexpr std::int64_t longest_frame = 192;
/// Above this expected doubt, a lock needs the acquisition's care. Below the second, there are no
/// errors to speak of.
constexpr double most_doubt = 0.55, no_doubt = 0.08;
/// Symbols by which the taps grow at each end once the whole burst is fitted.
constexpr std::int64_t growth = 3;
constexpr std::int64_t edge_rows = 4, farthest_echo = 20;

} // namespace

short_burst::short_burst(const signal_model& signal, sampler& source, frame_writer& writer)
    : d_signal(signal), d_source(source), d_writer(writer), d_first(signal.frame.first()),
      d_end(signal.frame.end().value_or(1 << 30)), d_estimate(signal), d_fit(signal, source),
      d_equalizer(signal, source)
{
}

bool short_burst::suits(bool promised) const
{
    const receiver_config& config = d_signal.config;
    const std::int64_t length = d_signal.frame.training().size();
    return d_end - d_first <= longest_frame && d_end - d_first >= 64 && length >= 20 &&
           double(length) * d_signal.entropy() >
               (promised ? evidence_to_confirm : evidence_to_find) &&
           d_signal.sync_length == length && d_signal.aliases.empty() && !d_signal.front_end &&
           !config.code && !config.memory && config.tracking == tracking_method::kalman &&
           (config.detector.name == "auto" || config.detector.name == "viterbi") &&
           std::abs(d_signal.constellation.mean) < 0.01F;
}

std::optional<double> short_burst::run(const correlation_peak& start, std::int64_t reach,
                                       output& out)
{
    d_open_start = d_open_end = false;
    if (!fit_training(start, reach) || !detect(pass::uncoded))
        return {};
    for (std::int64_t round = 1;; ++round) {
        d_estimate.reframe(-growth * round, d_estimate.span() + 2 * growth * round);
        if (round > 3 || !fit_burst())
            return {};
        const std::span<const sample> fitted = d_estimate.symbols.range(d_first, d_end);
        d_before.assign(fitted.begin(), fitted.end());
        if (!detect(pass::final))
            return {};
        d_fit.block().compare(d_source, d_estimate, d_first + d_estimate.centre(),
                              d_end + d_estimate.centre());
        const bool sound = is_sound();
        if (!is_settled())
            continue;
        if (!sound)
            return {};
        break;
    }
    d_writer.describe(d_estimate, d_equalizer, true, d_equalizer.snr());
    d_writer.end(out);
    d_writer.report(d_end - d_first, out);
    return d_estimate.position_of(d_end, d_estimate.centroid());
}

/// The first of `span` symbols of the correlation that hold the most power, best in their middle.
std::int64_t short_burst::likeliest_lead(std::int64_t span) const
{
    const std::int64_t sps = d_signal.sps, size = span * sps;
    std::int64_t best = 0;
    float most = 0;
    for (std::int64_t lead = 0; lead * sps + size <= std::ssize(d_correlation); ++lead) {
        const auto window = std::span(d_correlation).subspan(lead * sps, size);
        const float power = energy(window) + energy(window.subspan(sps, size - 2 * sps));
        if (power > most) {
            most = power;
            best = lead;
        }
    }
    return best;
}

/// Only the rows that no data reaches are fitted, so a short training allows few taps.
bool short_burst::fit_training(const correlation_peak& start, std::int64_t reach)
{
    const std::int64_t length = d_signal.frame.training().size(), around = reach + 5;
    d_estimate.restart();
    measure_level(d_signal, d_source, start.position + d_first * d_signal.sps, d_end - d_first,
                  d_estimate);
    d_estimate.sync.position = double(start.position);
    d_estimate.sync.frequency = d_estimate.real_input ? 0 : start.frequency;
    d_estimate.put_training(d_signal);
    sample_block& block = d_fit.block();
    block.read(d_source, d_estimate, -around, length + around);
    d_correlation.resize((2 * around + 1) * d_signal.sps);
    block.match_known(d_signal.training(), d_correlation);

    const sync_state found = d_estimate.sync;
    const std::int64_t usual = std::min<std::int64_t>(length / 4, 8);
    for (const std::int64_t span : {usual, std::min<std::int64_t>(length * 2 / 5, 2 * around)}) {
        d_estimate.sync = found;
        d_estimate.sync.anchor -= (likeliest_lead(span) - around) * d_signal.sps;
        d_estimate.taps.resize(span * d_signal.sps);
        double moved = 1;
        for (int round = 0; round < 3 && moved > 0.1; ++round) {
            d_fit.fit_every_tap(d_estimate, span - 1, length);
            block.compare(d_source, d_estimate, span - 1, length);
            const auto count = double(block.count());
            d_estimate.noise.assume_white(block.power() * count / (count - double(span)));
            moved = d_signal.config.max_cfo > 0 ? d_fit.fit_sync(d_estimate) : 0;
        }
        d_tap_variance = d_estimate.noise.power / double(block.count());
        drop_weak_taps(d_tap_variance);
        const auto farthest = double(std::max(length / 2 - d_first, d_end - length / 2));
        const double drift = std::sqrt(d_fit.quality().frequency_variance) * farthest;
        if (d_equalizer.tune_matched(d_estimate, d_tap_variance, pass::uncoded) &&
            d_equalizer.expected_mse() < 1.5 * most_doubt)
            return drift * double(d_signal.sps) < d_signal.phase_tolerance();
    }
    return false;
}

/// Shrinks each tap by the noise's share of the power around it, and cuts the empty ends off.
void short_burst::drop_weak_taps(double variance)
{
    std::vector<sample>& taps = d_estimate.taps;
    const std::int64_t size = std::ssize(taps), sps = d_signal.sps;
    const auto floor = float(variance * (sps == 1 ? 4 : 7));
    std::int64_t first = size, last = 0;
    float before = 0;
    for (std::int64_t i = 0; i < size; ++i) {
        const float own = std::norm(taps[i]), after = i + 1 < size ? std::norm(taps[i + 1]) : 0;
        const float power = sps == 1 ? own : own + (before + after) / 2;
        before = own;
        taps[i] *= power > floor ? 1 - floor * floor / (power * power) : 0;
        if (power > floor) {
            first = std::min(first, i);
            last = i;
        }
    }
    if (first <= last)
        d_estimate.reframe(first / sps, last / sps - first / sps + 1);
}

/// The final pass goes to the writer, which holds it until the frame is found sound.
bool short_burst::detect(pass purpose)
{
    const std::int64_t length = d_signal.frame.training().size(), span = d_estimate.span();
    const std::int64_t first = d_first - (d_open_start ? span + 6 : 0),
                       end = d_end + (d_open_end ? d_equalizer.lookahead() : 0);
    std::ranges::fill(d_estimate.symbols.range(d_first - 3 * span - 32, d_first), sample{});
    std::ranges::fill(d_estimate.symbols.range(d_end, end + 2 * span + 32), sample{});
    if (purpose == pass::final) {
        if (!d_equalizer.tune_matched(d_estimate, d_tap_variance, purpose) ||
            d_equalizer.expected_mse() > most_doubt)
            return false;
        d_writer.begin(d_estimate, d_first);
    }
    for (const symbol_window plan :
         {symbol_window{first, 0, true, 0}, symbol_window{length, end, !d_open_end, 0}}) {
        if (plan.first == plan.end)
            continue;
        d_equalizer.detect(d_estimate, plan);
        if (purpose == pass::final)
            d_writer.add(d_estimate, d_equalizer, plan.first, std::max(plan.first, d_first),
                         std::min(plan.end, d_end));
    }
    return true;
}

bool short_burst::has_neighbours(std::int64_t first_row) const
{
    const sample_block& block = d_fit.block();
    const std::int64_t sps = d_signal.sps;
    const double left =
        energy(block.residual().subspan((first_row - block.first()) * sps, edge_rows * sps));
    return left / edge_rows >
           1.5 * double(sps) * d_estimate.noise.power + 0.15 * d_estimate.energy();
}

/// Fits the rows that hold the frame's symbols alone, and looks at what lies beyond them.
bool short_burst::fit_burst()
{
    const std::int64_t first = d_first + d_estimate.span() - 1, sps = d_signal.sps;
    if (d_end - first < 3 * d_estimate.span())
        return false;
    d_fit.fit_every_tap(d_estimate, first, d_end);
    d_tap_variance = d_estimate.noise.power / double(d_end - first);
    drop_weak_taps(d_tap_variance);

    sample_block& block = d_fit.block();
    const std::int64_t centre = d_estimate.centre();
    block.compare(d_source, d_estimate, d_first + centre - edge_rows, d_end + centre + edge_rows);
    d_open_start = d_open_start || has_neighbours(block.first());
    d_open_end = d_open_end || has_neighbours(d_end + centre);
    block.narrow(d_first + d_estimate.span(), d_end - 1);

    d_estimate.noise.assume_white(block.power());
    block.unit_dc(d_estimate, block.residual().size(), d_scratch);
    const sample offset = inner(block.residual(), d_scratch.data()) / float(d_scratch.size());
    double removed = std::norm(offset) * double(sps) / block.power();
    d_estimate.sync.dc += offset / d_estimate.sync.gain;
    if (d_signal.config.max_cfo > 0)
        removed += d_fit.fit_sync(d_estimate);
    if (removed > 0.04)
        block.compare(d_source, d_estimate, block.first(), block.first() + block.count());
    return measure_noise();
}

/// What counts is the noise that passes the matched filter. Returns false if its colour matters.
bool short_burst::measure_noise()
{
    const sample_block& block = d_fit.block();
    const std::int64_t sps = d_signal.sps;
    const auto count = double(block.count()), free = 1 - double(d_estimate.span()) / count;
    d_scratch.resize(d_estimate.taps.size());
    std::ranges::transform(d_estimate.taps, d_scratch.begin(),
                           [](sample h) { return std::conj(h); });
    d_matched.set({d_scratch, 0}, unsigned(sps));
    d_scratch.resize(block.count() - d_estimate.span() + 1);
    d_matched.run(block.residual().data(), d_scratch);
    const double passed = energy(d_scratch) + 1e-12, signal = d_estimate.energy();
    d_estimate.noise.assume_white(block.power() / free);
    d_estimate.noise.in_band = passed / (double(d_scratch.size()) * signal * free) + 1e-7;

    // White noise would leave that filter with the pulse's own correlation.
    double colour = 0, chance = 12;
    for (std::int64_t lag = 1; lag <= 4; ++lag) {
        const sample own =
            lag < d_estimate.span()
                ? inner(std::span(d_estimate.taps).subspan(lag * sps), d_estimate.taps.data())
                : 0;
        chance += 24 * std::norm(own) / (signal * signal);
        colour +=
            std::norm(inner(std::span(d_scratch).subspan(lag), d_scratch.data()) / float(passed) -
                      own / float(signal));
    }
    return colour < 0.08 + chance / count ||
           d_estimate.noise.in_band < no_doubt * d_signal.constellation.gap_squared * signal / 8;
}

/// The decisions explain every part of the frame.
bool short_burst::is_sound() const
{
    if (d_estimate.position_of(d_end - 1, d_estimate.centroid()) > double(d_source.stop()))
        return false;
    const sample_block& block = d_fit.block();
    const std::int64_t sps = d_signal.sps;
    const auto in_a_row = [&](std::span<const sample> values, std::int64_t row,
                              std::int64_t count) {
        const std::int64_t first = std::min(row, block.count() - count);
        return energy(values.subspan(first * sps, count * sps)) / double(count);
    };
    const std::int64_t length = d_signal.frame.training().size();
    const double signal = d_estimate.energy(), noise = double(sps) * d_estimate.noise.power,
                 on_training = in_a_row(block.residual(), -d_first, length),
                 harmless = 0.03 * d_signal.constellation.gap_squared * signal;
    // Data that merely resembles the training fits worse there than elsewhere.
    if (on_training > noise * (1 + 4 / std::sqrt(length)) + harmless / double(length))
        return false;
    constexpr std::int64_t group = 6;
    const double allowed = 4 * std::min(noise, 1.3 * on_training) + harmless / group;
    for (std::int64_t row = 0; row < block.count(); row += group)
        if (in_a_row(block.residual(), row, group) > allowed)
            return false;
    // Silence at either end would pass for symbols that a null hides.
    const double quiet = std::min(noise, on_training) + 0.12 * signal;
    return in_a_row(block.samples(), 0, 2 * group) > quiet &&
           in_a_row(block.samples(), block.count(), 2 * group) > quiet;
}

/// Another fit would change little: the decisions and the noise have held, and no path is left.
bool short_burst::is_settled()
{
    sample_block& block = d_fit.block();
    block.narrow(d_first + d_estimate.span(), d_end - 1);
    // The outermost symbols had no part in the fit.
    const auto before = std::span<const sample>(d_before).subspan(2, d_before.size() - 4);
    const std::span<const sample> now = d_estimate.symbols.range(d_first + 2, d_end - 2);
    const float changed = energy(before) + energy(now) - 2 * inner(before, now.data()).real();
    const double freedom = 1 - double(d_estimate.span()) / double(block.count());
    return changed < 0.01F + 0.2 * d_equalizer.design().model.noise * double(now.size()) &&
           block.power() > 0.88 * freedom * d_estimate.noise.power &&
           strongest_echo(block, d_estimate, farthest_echo) < 0.1 * d_estimate.noise.in_band;
}

} // namespace gr::mlse
