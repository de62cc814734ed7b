// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/combiner_tracker.h"

namespace gr::mlse
{
namespace
{
/// Symbols between reviews. Each that changes nothing doubles them, and each that does halves them.
constexpr std::int64_t shortest_interval = 64, first_interval = 256, longest_interval = 16384;
/// The symbols that a review fits. The stream and the decisions are kept for no more.
constexpr std::int64_t fewest_symbols = 128, most_symbols = 768;
/// A new combiner must lower the noise by this factor: 0.2 dB. Less is not worth new taps.
constexpr double least_gain = 1.05;
/// If the noise has risen by this factor, a review is due at once.
constexpr double alarming = 1.3;
} // namespace

void combiner_tracker::start()
{
    d_interval = first_interval;
    d_waited = 0;
    d_noise = d_estimate.noise_ratio();
}

bool combiner_tracker::is_active() const
{
    return !d_signal.has_mean() && d_estimate.span() <= longest_span &&
           (d_estimate.sync.combining || holds_narrow_signal(d_estimate));
}

std::optional<channel_estimate> combiner_tracker::refit(symbol_range symbols, double& optimism)
{
    channel_estimate trial = d_estimate;
    const std::int64_t peak = std::lrint(trial.peak()) / trial.sps,
                       most = std::min(symbols.size() / 8, trial.span() + 16);
    const combiner* present = trial.sync.combining.get();
    const bool real = present != nullptr && present->gives == combiner::output::real_symbols;
    d_design.measure_levels(trial, {symbols.first + peak, symbols.end + peak});
    combiner input = d_design.input_for(trial, real);
    if (real) {
        input.carrier = present->carrier;
        input.carrier_origin = present->carrier_origin;
    }
    // Behind a combiner, the strongest of the antennas' paths lies at the start of the taps' pulse.
    const std::int64_t early = std::min(most / 2, trial.span() / 2);
    std::optional<array_model> model =
        d_design.fit(trial, input, symbols, {peak - early, peak - early + most});
    if (!model)
        return {};
    d_design.install(*model, std::move(input), trial);
    optimism = model->optimism;
    return trial;
}

bool combiner_tracker::review(symbol_range decided, std::int64_t fresh, channel_tracker& tracker)
{
    d_waited += fresh;
    if (!is_active() || decided.size() < fewest_symbols ||
        d_waited < (d_estimate.noise_ratio() > alarming * d_noise ? shortest_interval : d_interval))
        return false;
    const std::int64_t count =
        std::min(std::clamp(2 * std::min(d_waited, d_interval), fewest_symbols, most_symbols),
                 decided.size());
    const symbol_range symbols{decided.end - count, decided.end};
    d_waited = 0;
    d_noise = d_estimate.noise_ratio();

    // Both are judged on the latest of those symbols, where the paths are most like the next ones'.
    const auto noise_on_latest = [&](channel_estimate& state) {
        const std::int64_t end = symbols.end + state.centre();
        d_rows.compare(d_source, state, end - count / 2, end);
        noise_model noise(state.sps);
        noise.add(d_rows.residual());
        return std::max(noise.along(state.taps), noise.power) / state.energy();
    };
    double optimism = 1;
    std::optional<channel_estimate> trial = refit(symbols, optimism);
    const double gain =
        trial ? noise_on_latest(d_estimate) / (noise_on_latest(*trial) * optimism) : 0;
    if (!trial || !(gain > least_gain)) {
        d_interval = std::min(2 * d_interval, tracker.fading() ? first_interval : longest_interval);
        return false;
    }
    d_interval = std::clamp(d_interval / 2, shortest_interval, most_symbols);
    d_estimate = std::move(*trial);
    d_estimate.sync.move_anchor((symbols.end - count / 2 + d_estimate.centre()) * d_estimate.sps);
    d_noise = d_estimate.noise_ratio();
    tracker.restart(double(count));
    return true;
}

} // namespace gr::mlse
