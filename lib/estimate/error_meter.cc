// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/error_meter.h"

#include "dsp/vector_ops.h"
#include "trellis/model.h"

namespace gr::mlse
{
namespace
{
/// No bound is tight where codes work, so a decoder's errors are read from its LLRs. Unless those
/// are wanted anyway, it finds them for this many symbols in every so many.
constexpr std::int64_t sampled = 256, sampling_period = 2048;
/// Below this uncoded rate, a code leaves too few errors to be worth that.
constexpr double worth_sampling = 1e-3;
/// Shares of the noise. Changes of the taps and of the noise within these move the rate by less
/// than the bound errs.
constexpr double same_channel = 2e-3, same_noise = 0.3;
} // namespace

error_meter::error_meter(const signal_model& signal, adaptive_equalizer& equalizer)
    : d_signal(signal), d_equalizer(equalizer),
      d_spectrum(signal.constellation,
                 signal.config.code ? signal.constellation.gray_labels() : detector_labels(signal))
{
}

void error_meter::reset()
{
    d_unsampled = unbounded;
    d_coding_gain = 1;
    d_analysed = {};
}

void error_meter::analyse()
{
    d_design = d_equalizer.designs();
    channel_model model = d_equalizer.window().model();
    if (d_equalizer.form() == observation::whitened)
        model = matched_model(model);
    if (distance_squared(model.taps, d_analysed.taps) > same_channel * model.noise ||
        std::abs(model.noise - d_analysed.noise) > same_noise * model.noise) {
        d_spectrum.analyse(model.taps, model.noise);
        d_analysed = model;
    }
    // A reduced search also loses the right path, about as often as two of a decision-feedback
    // equalizer's errors meet. The weight is fitted to the M-algorithm at its default size.
    const double alphabet = double(d_signal.config.constellation.size());
    d_path_loss =
        d_equalizer.is_reduced()
            ? std::min(0.045 * model.memory() * std::pow(std::max(alphabet / 8, 1.0), 3), 2.0)
            : 0;
    d_first_tap = d_equalizer.first_tap_power();
}

void error_meter::measure(const symbol_window& window, symbol_range block, const fit_report& report,
                          std::int64_t span)
{
    if (d_design != d_equalizer.designs())
        analyse();
    d_noise = d_equalizer.window().model().noise;
    // Hard decisions fit the noise and hide some of it, and the estimate has errors of its own.
    if (!report.softened && d_equalizer.expected_mse() > 0.2)
        d_noise *= 1.04 / std::max(1 - std::pow(d_equalizer.expected_mse(), 3), 0.7);
    // Taps fitted to one short frame are least sure where it counts, in the channel's nulls.
    if (report.training_noise)
        d_noise *= 1 + std::min(4 * std::max(0.8 - d_first_tap, 0.0) * double(span) /
                                    double(block.size() + d_signal.frame.training().size()),
                                0.2);
    if (d_signal.config.code)
        sample_code(window, block);
}

double error_meter::uncoded_rate(double noise) const
{
    double rate = d_spectrum.bit_error_rate(noise);
    if (d_path_loss > 0)
        rate = std::min(rate + d_path_loss *
                                   std::pow(d_spectrum.slicer_error_rate(noise / d_first_tap), 2),
                        0.4);
    return d_signal.config.differential ? 2 * rate * (1 - rate) : rate;
}

double error_meter::with_more_noise(double ratio) const
{
    const double gain = std::pow(d_coding_gain, 1 / ratio);
    return std::min(gain * uncoded_rate(ratio * d_noise), 0.5);
}

void error_meter::sample_code(const symbol_window& window, symbol_range block)
{
    const double uncoded = uncoded_rate(d_noise);
    const std::int64_t step = d_signal.step(), skip = block.first - window.first;
    const bool at_hand = d_signal.config.format.kind == output_kind::llr;
    d_unsampled += block.size();
    if (uncoded < worth_sampling) {
        d_coding_gain = 10 * uncoded;
        return;
    }
    if (!at_hand && d_unsampled < sampling_period)
        return;
    const std::int64_t count = at_hand ? block.size() : std::min(block.size(), sampled);
    d_unsampled = (sampled - count) * sampling_period / sampled;
    const std::span<const float> llrs =
        at_hand ? d_equalizer.found().llrs : d_equalizer.llrs_of(window, skip + count);
    const std::size_t bits = std::lrint(d_signal.entropy() * double(step) / std::numbers::ln2);
    const std::span<const float> judged = llrs.subspan(skip / step * bits, count / step * bits);
    double wrong = 0;
    for (const float llr : judged)
        wrong += 1 / (1 + std::exp(std::min(std::abs(llr), 40.F)));
    if (!judged.empty())
        d_coding_gain = wrong / double(judged.size()) / uncoded;
}

} // namespace gr::mlse
