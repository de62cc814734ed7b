// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/slip_detector.h"

#include "dsp/angle.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{

/// Noise makes a step of so many deviations, and a blip of so many nats, once in a million tries.
constexpr double sure_sigmas = 5, worth_a_test = 19;
/// Error events add to the steps that noise makes, so it takes this many more for each unit of
/// normalized MSE.
constexpr double sigmas_per_mse = 6;
/// A blip in a frame's last symbols may be the next signal's start, and a slip there spoils little.
constexpr std::int64_t edge_symbols = 3;
/// Nats by which a jump must explain a blip better than noise does.
constexpr double sure_jump = 11;
/// A test costs as much as a few thousand symbols, and impulses may come often.
constexpr std::int64_t between_tests = 1024;
/// Symbols. A clock that has moved this far in an unclear stretch may have gone the wrong way.
/// After a run of one symbol it is expected to have moved.
constexpr double clock_step = 0.15, coasted_clock_step = 0.4;
/// Paths that start to fade do not raise the residual by this factor within a block.
constexpr double abrupt_excess = 3.5;
/// Symbols after which an unclear stretch counts as a slip, if the frame ends or it still lasts.
constexpr std::int64_t unclear_at_end = 24, longest_unclear = 1024;
/// Radians per symbol: a phase walk that leaves the frequency sure, and a jump that turns QPSK by
/// half of its step within 40 symbols.
constexpr double calm_walk = 3e-3, least_jump = 0.02;
/// Symbols. A carrier must have been steady for the first, and must jump within the second of that.
constexpr std::int64_t proven_steady = 256, jump_reach = 512;

} // namespace

slip_detector::slip_detector(const signal_model& signal, sampler& source,
                             channel_estimate& estimate, adaptive_equalizer& equalizer)
    : d_signal(signal), d_source(source), d_estimate(estimate), d_equalizer(equalizer),
      d_steps(2 * std::numbers::pi / signal.constellation.symmetry)
{
}

void slip_detector::restart()
{
    d_steps.restart();
    d_reference.reset();
    d_suspect.reset();
    d_suspect_blip.reset();
    d_found.reset();
    d_blip.reset();
    d_mark.reset();
    d_tested = -unbounded;
    d_steady.reset();
}

/// A tracker may take a step, a jump in frequency or a collision for the start of fading.
void slip_detector::skip(symbol_range block)
{
    follow_frequency(block, false);
    if (d_mark && d_mark->abrupt)
        d_found = d_mark->symbol;
    d_mark.reset();
    d_steps.restart();
    d_reference.reset();
}

void slip_detector::add(symbol_range block, const fit_report& report,
                        std::span<const symbol_range> unclear,
                        const std::optional<residual_monitor::blip>& blip)
{
    if (d_signal.ignores_slips())
        return;
    d_next = block.end;
    if (!d_estimate.real_input) {
        add_phases(block, report, unclear);
        follow_frequency(block, report.phase_walk < calm_walk * calm_walk);
    }
    follow_clock(block, unclear, report.coasted);
    if (d_mark && d_mark->symbol > block.first - shortest_block && report.excess > abrupt_excess)
        d_mark->abrupt = true;
    if (!blip || is_among_impulses(blip->sample / d_estimate.sps))
        return;
    note({blip->sample / d_estimate.sps, blip->nats / 2}, blip->sample);
    if (blip->nats > worth_a_test && block.end > d_tested + between_tests)
        d_blip = blip;
}

/// Then a blip is far more likely what is left of one than a jump.
bool slip_detector::is_among_impulses(std::int64_t symbol) const
{
    constexpr std::int64_t near = 16, recent = 512; // Symbols.
    const auto impulses_from = [&](std::int64_t before) {
        const double centroid = d_estimate.centroid();
        return d_source.impulses(std::int64_t(d_estimate.position_of(symbol - before, centroid)),
                                 std::int64_t(d_estimate.position_of(symbol + near, centroid)));
    };
    return impulses_from(near) > 0 || impulses_from(recent) > 1;
}

void slip_detector::add_fitted(symbol_range symbols)
{
    if (d_signal.ignores_slips() || d_estimate.real_input)
        return;
    d_rows.compare(d_source, d_estimate, symbols.first + d_estimate.centre(),
                   symbols.end + d_estimate.centre());
    fit_report report;
    report.samples = d_rows.samples();
    report.residual = d_rows.residual();
    add_phases(symbols, report, {});
}

void slip_detector::add_phases(symbol_range block, const fit_report& report,
                               std::span<const symbol_range> unclear)
{
    const channel_estimate& state = d_estimate;
    // Taps that are much unlike the last have been shifted in their span, and have not turned.
    constexpr double least_likeness = 0.9;
    if (d_last_taps.size() == state.taps.size())
        if (const sample overlap = inner(state.taps, d_last_taps.data());
            std::norm(overlap) > least_likeness * state.energy() * energy(d_last_taps))
            d_tap_phase += std::arg(overlap);
    d_last_taps = state.taps;
    // Without this, a small change in a symbol's position would turn a large carrier far.
    d_reference = d_reference.value_or(state.sync.carrier.slope);

    // A step would have disturbed a long block, so a calm one needs only its ends measured.
    constexpr std::int64_t ends = 12;
    const std::int64_t size = monitored_group * state.sps, groups = block.size() / monitored_group;
    const bool calm = report.excess < 1.2 && unclear.empty() && !state.sync.detail;
    const double noise = state.noise.in_band + measurement_floor * state.energy(),
                 centroid = state.centroid(), tap_energy = state.energy();
    const auto measure = [&](std::int64_t first, std::int64_t end) {
        const std::span<const sample> samples =
            report.samples.subspan(first * size, (end - first) * size);
        d_energies.resize(end - first);
        d_overlaps.resize(end - first);
        energies(samples, size, d_energies.data());
        d_residuals.resize(end - first);
        energies(report.residual.subspan(first * size, samples.size()), size, d_residuals.data());
        group_inners(samples, &report.residual[first * size], size, d_overlaps.data());
        for (std::int64_t g = first; g < end; ++g) {
            const std::int64_t symbol = block.first + g * monitored_group + monitored_group / 2;
            if (std::ranges::any_of(unclear,
                                    [&](symbol_range part) { return part.contains(symbol); })) {
                d_steps.skip();
                continue;
            }
            const sample match = d_energies[g - first] - d_overlaps[g - first];
            const double at = state.position_of(symbol, centroid),
                         modelled = match.real() - d_overlaps[g - first].real() +
                                    d_residuals[g - first] + 1e-9;
            d_steps.add(double(symbol),
                        state.sync.carrier_at(at).value - d_reference.value_or(0) * at +
                            state.sync.detail_at(at) + d_tap_phase + small_angle(match),
                        noise / (2 * std::sqrt(std::norm(match)) + 1e-9), report.phase_walk,
                        std::sqrt(std::norm(match) * tap_energy) / modelled);
        }
    };
    if (calm && groups > 4 * ends) {
        measure(0, ends);
        if (const std::optional<step_detector::step> step = d_steps.take(true);
            step && is_sure(*step))
            d_found = step->symbol;
        d_steps.restart();
        d_reference = state.sync.carrier.slope;
        measure(groups - ends, groups);
    } else {
        measure(0, groups);
    }
}

/// The loops take a while to believe that a steady carrier has moved, and may lose a turn
/// meanwhile.
void slip_detector::follow_frequency(symbol_range block, bool calm)
{
    const auto sps = double(d_estimate.sps);
    const drift_state now = d_estimate.sync.carrier_at(d_estimate.position_of(block.first, 0));
    if (d_steady) {
        const double elapsed = double(block.first - d_steady->last.first) * sps,
                     moved = sps * std::abs(now.slope - d_steady->carrier.after(elapsed).slope);
        const bool on_course = moved < least_jump / 8;
        if (on_course)
            d_steady->jump_after = block.first - shortest_block;
        if (calm && on_course) {
            d_steady = {d_steady->since, block, now, d_steady->jump_after};
            return;
        }
        if (d_steady->last.end - d_steady->since >= proven_steady &&
            block.first - d_steady->last.end <= jump_reach) {
            if (moved < least_jump)
                return;
            d_found = std::min(d_found.value_or(unbounded), d_steady->jump_after);
        }
    }
    // What came before a frame's first block was steady too, or the loops would not be calm.
    d_steady = {!calm ? block.end : d_steady ? block.first : 0, block, now, block.first};
}

void slip_detector::follow_clock(symbol_range block, std::span<const symbol_range> unclear,
                                 bool coasted)
{
    const channel_estimate& state = d_estimate;
    const auto position = [&](std::int64_t symbol) {
        return state.position_of(symbol, state.centroid());
    };
    for (const symbol_range part : unclear) {
        if (!d_mark)
            d_mark = {part.first,
                      0,
                      position(part.first),
                      state.sync.rate * double(state.sps),
                      coasted ? coasted_clock_step : clock_step,
                      false};
        d_mark->clear_from = std::max(d_mark->clear_from, part.end);
    }
    if (!d_mark)
        return;
    const std::int64_t length = d_mark->clear_from - d_mark->symbol;
    if (block.end < d_mark->clear_from + 6 * monitored_group && length < longest_unclear)
        return;
    const double moved = position(block.end) - d_mark->position -
                         double(block.end - d_mark->symbol) * d_mark->spacing;
    // A clock that moved would have kept the blocks short.
    if ((std::abs(moved) > d_mark->allowed * d_mark->spacing &&
         block.size() <= 8 * shortest_block) ||
        length >= longest_unclear)
        d_found = d_mark->symbol;
    d_mark.reset();
}

bool slip_detector::is_sure(const step_detector::step& step) const
{
    return step.sigmas > sure_sigmas + sigmas_per_mse * std::min(d_equalizer.expected_mse(), 0.3);
}

void slip_detector::note(sign seen, std::optional<std::int64_t> blip)
{
    if (!d_suspect || seen.nats > d_suspect->nats) {
        d_suspect = seen;
        d_suspect_blip = blip;
    }
}

std::optional<std::int64_t> slip_detector::take(bool frame_over)
{
    const auto found_at = [&](std::int64_t symbol) {
        d_found = std::min(d_found.value_or(symbol), symbol);
    };
    if (const std::optional<step_detector::step> step = d_steps.take(frame_over)) {
        if (is_sure(*step))
            found_at(step->symbol);
        else
            note({step->symbol, step->sigmas * step->sigmas / 2}, {});
    }
    if (frame_over && d_mark && d_mark->clear_from - d_mark->symbol >= unclear_at_end &&
        d_mark->clear_from > d_next - 3 * monitored_group)
        found_at(d_mark->symbol);
    if (const std::optional<residual_monitor::blip> blip = std::exchange(d_blip, {});
        blip && !d_found &&
        !(frame_over && blip->sample / d_estimate.sps >= d_next - edge_symbols)) {
        d_tested = d_next;
        if (jump_evidence(blip->sample) > sure_jump)
            found_at(blip->sample / d_estimate.sps);
    }
    return std::exchange(d_found, {});
}

double slip_detector::evidence()
{
    return !d_suspect       ? 0
           : d_suspect_blip ? std::max(jump_evidence(*d_suspect_blip), 0.0)
                            : d_suspect->nats;
}

double slip_detector::jump_evidence(std::int64_t sample_index)
{
    constexpr std::int64_t reach = 10, lead = 24; // Symbols that are judged, and decided.
    const std::int64_t sps = d_estimate.sps, symbol = sample_index / sps,
                       centre = d_estimate.centre();
    const segment_view part = d_signal.frame.at(symbol);
    if (d_signal.config.code || part.known)
        return 0;
    channel_estimate trial = d_estimate;
    const symbol_window window{std::max(part.first, symbol - lead),
                               symbol + reach + centre + d_equalizer.lookahead(), false, 0};
    const double cut = trial.sync.position_of(double(sample_index + centre * sps));
    const auto cost = [&](double turn, double at) {
        // A track with a point at each sample, far enough on both sides for any filter.
        const auto half =
            std::int64_t(std::max(window.end - symbol, lead) + 4 * trial.span()) * sps;
        phase_track track{cut - double(half), 1, std::vector<double>(2 * half)};
        for (double position = track.first; double& phase : track.phases) {
            phase = d_estimate.sync.detail_at(position) + (position > at ? turn : 0);
            ++position;
        }
        trial.sync.detail = std::make_shared<phase_track>(std::move(track));
        d_equalizer.detect(trial, window);
        d_rows.compare(d_source, trial, symbol + centre - reach, symbol + centre + reach);
        return double(energy(d_rows.residual()));
    };
    const unsigned turns = d_signal.constellation.symmetry;
    const double plain = cost(0, 0);
    double least = plain;
    for (unsigned turn = 1; turn < turns; ++turn)
        for (const double shift : {-1.5, -0.5, 0.5, 1.5})
            least = std::min(least, cost(2 * std::numbers::pi * turn / turns, cut + shift));
    // A jump that leaves more than the noise has not explained the blip.
    const double noise = std::max(d_estimate.noise.in_band + 1e-3 * d_estimate.energy(),
                                  least / double(2 * reach * sps));
    return (plain - least) / noise - std::log(4.0 * turns);
}

} // namespace gr::mlse
