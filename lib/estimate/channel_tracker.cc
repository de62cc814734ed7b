// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/channel_tracker.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{
namespace
{

/// A block grows past this only once little is left to learn, so its middle is enough to measure.
std::int64_t most_measured(const channel_estimate& estimate)
{
    return std::clamp<std::int64_t>(96 * estimate.span() / estimate.sps, 512, 2048);
}

/// The mean power of n complex Gaussian samples has a relative deviation of 1 / sqrt(n).
bool exceeds_noise(double power_ratio, std::int64_t samples)
{
    constexpr double sigmas = 5;
    constexpr double model_error = 0.25; // What the noise's own estimate may be short by.
    return power_ratio > 1 + model_error + sigmas / std::sqrt(double(samples));
}

/// A fault in a long block's last rows hardly raises its mean, yet the loops go on from those.
bool ends_badly(const sample_block& rows, std::int64_t sps, double usual)
{
    constexpr std::int64_t last = 16;
    constexpr double beyond_errors = 4; // No run of wrong decisions leaves so many times the noise.
    return rows.count() >= 2 * shortest_block &&
           energy(rows.residual().last(last * sps)) > beyond_errors * usual * double(last * sps);
}

} // namespace

channel_tracker::channel_tracker(const signal_model& signal, sampler& source,
                                 channel_estimate& estimate, adaptive_equalizer& equalizer)
    : d_signal(signal), d_source(source), d_estimate(estimate), d_equalizer(equalizer)
{
}

void channel_tracker::start(const fit_quality& quality)
{
    d_equalizer.forget();
    d_phase_walk = d_estimate.sync.detail && quality.paths > 0
                       ? quality.loops.carrier().best_model().noise.value
                       : 0;
    d_matched = quality.tap_variance &&
                d_equalizer.tune_matched(d_estimate, *quality.tap_variance, pass::final);
    predict(0, pass::final);
}

std::int64_t channel_tracker::block_length(std::int64_t /*from*/, int /*direction*/) const
{
    return longest_block;
}

void channel_tracker::predict(double /*symbol*/, pass purpose)
{
    if (!d_matched)
        d_equalizer.tune(d_estimate, d_signal.config.code ? purpose : pass::final);
}

void channel_tracker::prepare(symbol_range block, int /*direction*/, pass purpose)
{
    predict(double(block.first + block.end) / 2, purpose);
}

double channel_tracker::noise() const
{
    return std::max(d_estimate.noise.in_band, d_equalizer.noise_floor() * d_estimate.energy());
}

symbol_range channel_tracker::measured_part(symbol_range block, const symbol_window& window) const
{
    const std::int64_t spare = block.size() - most_measured(d_estimate);
    const std::int64_t skipped =
        covers(window, block) && spare > 4 * max_channel_memory ? spare / 2 : 0;
    return {block.first + skipped, block.end - skipped};
}

fit_report channel_tracker::assess(symbol_range block, const symbol_window& window)
{
    const symbol_range training = d_signal.frame.training();
    const std::int64_t centre = d_estimate.centre();
    if (block.first > training.end + longest_still) // The end of a long frame, held still.
        return compare(block, window, 0);
    d_rows.compare(d_source, d_estimate, training.first + centre, training.end + centre);
    const double known = d_rows.power();
    fit_report report = compare(block, window, 0);
    report.training_noise = known;
    report.phase_walk = d_phase_walk;
    return report;
}

fit_report channel_tracker::compare(symbol_range block, const symbol_window& window,
                                    double symbol_variance, bool rough)
{
    constexpr double rough_share = 0.04; // Of the noise in a row.
    const bool decided = covers(window, block);
    const std::int64_t centre = d_estimate.centre(), sps = d_estimate.sps;
    const symbol_range measured = measured_part(block, window);
    d_rows.compare(d_source, d_estimate, block.first + centre, block.end + centre,
                   rough ? rough_share * double(sps) * d_estimate.noise.power : 0);

    fit_report report;
    report.samples = d_rows.samples();
    report.residual = d_rows.residual();
    report.softened = symbol_variance > 0;
    const double usual =
        d_estimate.noise.power + d_equalizer.noise_floor() * d_estimate.energy() / 4;
    report.excess = (d_rows.power() + symbol_variance * d_estimate.energy() *
                                          double(measured.size()) / double(block.size() * sps)) /
                    usual;
    report.unexpected = exceeds_noise(report.excess, d_rows.count() * sps) ||
                        (follows() && ends_badly(d_rows, sps, usual));
    if (!decided) {
        // A wrong gain or phase is the tracker's to mend, and is no noise.
        const auto [modelled, gain] = d_rows.match();
        const double left =
            d_rows.power() - modelled * std::norm(1.0 - gain) / double(block.size() * sps);
        report.training_seen = left * double(block.size() * sps) < 0.2 * modelled * std::norm(gain);
        report.training_loss =
            std::max(left / d_estimate.noise.power, 0.01) / std::clamp(std::norm(gain), 0.01, 1.0);
    }
    if (measured.size() < block.size())
        d_rows.narrow(measured.first + centre, measured.end + centre);
    return report;
}

} // namespace gr::mlse
