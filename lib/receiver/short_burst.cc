// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/short_burst.h"

#include "dsp/vector_ops.h"
#include "receiver/evidence.h"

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

short_burst::short_burst(const receiver_setup& setup, sampler& source, frame_writer& writer)
    : d_setup(setup), d_source(source), d_writer(writer), d_first(setup.head()),
      d_end(setup.frame_end().value_or(1 << 30)), d_link(setup), d_fit(setup, source),
      d_stage(setup, source)
{
}

bool short_burst::suits(bool promised) const
{
    const receiver_config& config = d_setup.config;
    const std::int64_t length = d_setup.training_length();
    return d_end - d_first <= longest_frame && d_end - d_first >= 64 && length >= 20 &&
           double(length) * d_setup.entropy() >
               (promised ? evidence_to_confirm : evidence_to_find) &&
           d_setup.marker_length == length && d_setup.aliases.empty() && !d_setup.front_end &&
           !config.code && !config.memory && config.tracking == tracking_method::kalman &&
           (config.detector.name == "auto" || config.detector.name == "viterbi") &&
           std::abs(d_setup.constellation.mean) < 0.01F;
}

std::optional<double> short_burst::run(const candidate& start, std::int64_t reach, output& out)
{
    d_open_start = d_open_end = false;
    if (!fit_training(start, reach) || !detect(pass::uncoded))
        return {};
    for (std::int64_t round = 1;; ++round) {
        d_link.reframe(-growth * round, d_link.span() + 2 * growth * round);
        if (round > 3 || !fit_burst())
            return {};
        const std::span<const sample> fitted = d_link.symbols.range(d_first, d_end);
        d_before.assign(fitted.begin(), fitted.end());
        if (!detect(pass::final))
            return {};
        d_fit.block().compare(d_source, d_link, d_first + d_link.centre(), d_end + d_link.centre());
        const bool sound = is_sound();
        if (!is_settled())
            continue;
        if (!sound)
            return {};
        break;
    }
    d_writer.describe(d_link, d_stage, true, d_stage.snr());
    d_writer.end(out);
    d_writer.report(d_end - d_first, out);
    return d_link.position_of(d_end, d_link.centroid());
}

/// The first of `span` symbols of the correlation that hold the most power, best in their middle.
std::int64_t short_burst::likeliest_lead(std::int64_t span) const
{
    const std::int64_t phases = d_setup.phases, size = span * phases;
    std::int64_t best = 0;
    float most = 0;
    for (std::int64_t lead = 0; lead * phases + size <= std::ssize(d_correlation); ++lead) {
        const auto window = std::span(d_correlation).subspan(lead * phases, size);
        const float power = energy(window) + energy(window.subspan(phases, size - 2 * phases));
        if (power > most) {
            most = power;
            best = lead;
        }
    }
    return best;
}

/// Only the rows that no data reaches are fitted, so a short training allows few taps.
bool short_burst::fit_training(const candidate& start, std::int64_t reach)
{
    const std::int64_t length = d_setup.training_length(), around = reach + 5;
    d_link.restart();
    level_link(d_setup, d_source, start.position + d_first * d_setup.phases, d_end - d_first,
               d_link);
    d_link.sync.position = double(start.position);
    d_link.sync.frequency = d_link.real_input ? 0 : start.frequency;
    d_link.put_training(d_setup);
    rows& block = d_fit.block();
    block.read(d_source, d_link, -around, length + around);
    d_correlation.resize((2 * around + 1) * d_setup.phases);
    block.match_known(d_setup.training, d_correlation);

    const synchronism found = d_link.sync;
    const std::int64_t usual = std::min<std::int64_t>(length / 4, 8);
    for (const std::int64_t span : {usual, std::min<std::int64_t>(length * 2 / 5, 2 * around)}) {
        d_link.sync = found;
        d_link.sync.anchor -= (likeliest_lead(span) - around) * d_setup.phases;
        d_link.taps.resize(span * d_setup.phases);
        double moved = 1;
        for (int round = 0; round < 3 && moved > 0.1; ++round) {
            d_fit.fit_every_tap(d_link, span - 1, length);
            block.compare(d_source, d_link, span - 1, length);
            const auto count = double(block.count());
            d_link.noise.assume_white(block.power() * count / (count - double(span)));
            moved = d_setup.config.max_cfo > 0 ? d_fit.fit_synchronism(d_link) : 0;
        }
        d_tap_variance = d_link.noise.power / double(block.count());
        drop_weak_taps(d_tap_variance);
        const auto farthest = double(std::max(length / 2 - d_first, d_end - length / 2));
        const double drift = std::sqrt(d_fit.quality().frequency_variance) * farthest;
        if (d_stage.tune_matched(d_link, d_tap_variance, pass::uncoded) &&
            d_stage.expected_doubt() < 1.5 * most_doubt)
            return drift * double(d_setup.phases) < d_setup.phase_tolerance();
    }
    return false;
}

/// Shrinks each tap by the noise's share of the power around it, and cuts the empty ends off.
void short_burst::drop_weak_taps(double variance)
{
    std::vector<sample>& taps = d_link.taps;
    const std::int64_t size = std::ssize(taps), phases = d_setup.phases;
    const auto floor = float(variance * (phases == 1 ? 4 : 7));
    std::int64_t first = size, last = 0;
    float before = 0;
    for (std::int64_t i = 0; i < size; ++i) {
        const float own = std::norm(taps[i]), after = i + 1 < size ? std::norm(taps[i + 1]) : 0;
        const float power = phases == 1 ? own : own + (before + after) / 2;
        before = own;
        taps[i] *= power > floor ? 1 - floor * floor / (power * power) : 0;
        if (power > floor) {
            first = std::min(first, i);
            last = i;
        }
    }
    if (first <= last)
        d_link.reframe(first / phases, last / phases - first / phases + 1);
}

/// The final pass goes to the writer, which holds it until the frame is found sound.
bool short_burst::detect(pass purpose)
{
    const std::int64_t length = d_setup.training_length(), span = d_link.span();
    const std::int64_t first = d_first - (d_open_start ? span + 6 : 0),
                       end = d_end + (d_open_end ? d_stage.lookahead() : 0);
    std::ranges::fill(d_link.symbols.range(d_first - 3 * span - 32, d_first), sample{});
    std::ranges::fill(d_link.symbols.range(d_end, end + 2 * span + 32), sample{});
    if (purpose == pass::final) {
        if (!d_stage.tune_matched(d_link, d_tap_variance, purpose) ||
            d_stage.expected_doubt() > most_doubt)
            return false;
        d_writer.begin(d_link, d_first);
    }
    for (const window_plan plan :
         {window_plan{first, 0, true, 0}, window_plan{length, end, !d_open_end, 0}}) {
        if (plan.first == plan.end)
            continue;
        d_stage.detect(d_link, plan);
        if (purpose == pass::final)
            d_writer.add(d_link, d_stage, plan.first, std::max(plan.first, d_first),
                         std::min(plan.end, d_end));
    }
    return true;
}

bool short_burst::has_neighbours(std::int64_t first_row) const
{
    const rows& block = d_fit.block();
    const std::int64_t phases = d_setup.phases;
    const double left =
        energy(block.residual().subspan((first_row - block.first()) * phases, edge_rows * phases));
    return left / edge_rows > 1.5 * double(phases) * d_link.noise.power + 0.15 * d_link.energy();
}

/// Fits the rows that hold the frame's symbols alone, and looks at what lies beyond them.
bool short_burst::fit_burst()
{
    const std::int64_t first = d_first + d_link.span() - 1, phases = d_setup.phases;
    if (d_end - first < 3 * d_link.span())
        return false;
    d_fit.fit_every_tap(d_link, first, d_end);
    d_tap_variance = d_link.noise.power / double(d_end - first);
    drop_weak_taps(d_tap_variance);

    rows& block = d_fit.block();
    const std::int64_t centre = d_link.centre();
    block.compare(d_source, d_link, d_first + centre - edge_rows, d_end + centre + edge_rows);
    d_open_start = d_open_start || has_neighbours(block.first());
    d_open_end = d_open_end || has_neighbours(d_end + centre);
    block.narrow(d_first + d_link.span(), d_end - 1);

    d_link.noise.assume_white(block.power());
    block.unit_dc(d_link, block.residual().size(), d_scratch);
    const sample offset = inner(block.residual(), d_scratch.data()) / float(d_scratch.size());
    double removed = std::norm(offset) * double(phases) / block.power();
    d_link.sync.dc += offset / d_link.sync.gain;
    if (d_setup.config.max_cfo > 0)
        removed += d_fit.fit_synchronism(d_link);
    if (removed > 0.04)
        block.compare(d_source, d_link, block.first(), block.first() + block.count());
    return measure_noise();
}

/// What counts is the noise that passes the matched filter. Returns false if its colour matters.
bool short_burst::measure_noise()
{
    const rows& block = d_fit.block();
    const std::int64_t phases = d_setup.phases;
    const auto count = double(block.count()), free = 1 - double(d_link.span()) / count;
    d_scratch.resize(d_link.taps.size());
    std::ranges::transform(d_link.taps, d_scratch.begin(), [](sample h) { return std::conj(h); });
    d_matched.set({d_scratch, 0}, unsigned(phases));
    d_scratch.resize(block.count() - d_link.span() + 1);
    d_matched.run(block.residual().data(), d_scratch);
    const double passed = energy(d_scratch) + 1e-12, signal = d_link.energy();
    d_link.noise.assume_white(block.power() / free);
    d_link.noise.in_band = passed / (double(d_scratch.size()) * signal * free) + 1e-7;

    // White noise would leave that filter with the pulse's own correlation.
    double colour = 0, chance = 12;
    for (std::int64_t lag = 1; lag <= 4; ++lag) {
        const sample own = lag < d_link.span() ? inner(std::span(d_link.taps).subspan(lag * phases),
                                                       d_link.taps.data())
                                               : 0;
        chance += 24 * std::norm(own) / (signal * signal);
        colour +=
            std::norm(inner(std::span(d_scratch).subspan(lag), d_scratch.data()) / float(passed) -
                      own / float(signal));
    }
    return colour < 0.08 + chance / count ||
           d_link.noise.in_band < no_doubt * d_setup.constellation.gap_squared * signal / 8;
}

/// The decisions explain every part of the frame.
bool short_burst::is_sound() const
{
    if (d_link.position_of(d_end - 1, d_link.centroid()) > double(d_source.stop()))
        return false;
    const rows& block = d_fit.block();
    const std::int64_t phases = d_setup.phases;
    const auto in_a_row = [&](std::span<const sample> values, std::int64_t row,
                              std::int64_t count) {
        const std::int64_t first = std::min(row, block.count() - count);
        return energy(values.subspan(first * phases, count * phases)) / double(count);
    };
    const std::int64_t length = d_setup.training_length();
    const double signal = d_link.energy(), noise = double(phases) * d_link.noise.power,
                 on_training = in_a_row(block.residual(), -d_first, length),
                 harmless = 0.03 * d_setup.constellation.gap_squared * signal;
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
    rows& block = d_fit.block();
    block.narrow(d_first + d_link.span(), d_end - 1);
    // The outermost symbols had no part in the fit.
    const auto before = std::span<const sample>(d_before).subspan(2, d_before.size() - 4);
    const std::span<const sample> now = d_link.symbols.range(d_first + 2, d_end - 2);
    const float changed = energy(before) + energy(now) - 2 * inner(before, now.data()).real();
    const double freedom = 1 - double(d_link.span()) / double(block.count());
    return changed < 0.01F + 0.2 * d_stage.design().model.noise * double(now.size()) &&
           block.power() > 0.88 * freedom * d_link.noise.power &&
           strongest_echo(block, d_link, farthest_echo) < 0.1 * d_link.noise.in_band;
}

} // namespace gr::mlse
