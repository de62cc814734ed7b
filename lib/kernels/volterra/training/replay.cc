// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/replay.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// An outlier's squared error is this many times the mean, which noise passes once in 2e7 symbols,
/// and at least as large as distortion that the later terms may yet cancel.
constexpr double outlier_ratio = 30, least_outlier = 0.1;

} // namespace

replay::replay(const model& equalizer, const training_set& training, signal_format format,
               const unit_constellation& constellation, double frequency_limit, settings asked)
{
    engine trial(format, constellation);
    trial.load(equalizer);
    trial.input_level = training.input_level;
    trial.loop = {training.phases[0], training.frequency, asked.phase_gain};
    block_result block;
    double blocks = 1e-9;
    for (std::size_t n = 0; n < training.size(); n += block.count) {
        const position at = training.start.after(n, format.rate);
        trial.run(at, std::min(block_size, training.size() - n),
                  asked.deciding && n > 0 ? nullptr : &training.symbols[n], {}, block);
        trial.follow_frequency(block, frequency_limit);
        equalized.insert(equalized.end(), block.equalized.begin(),
                         block.equalized.begin() + block.count);
        for (std::size_t i = 0; i < block.count; ++i)
            phases.push_back(block.phase(i));
        for (std::size_t i = 0; asked.deciding && i < block.count; ++i)
            mistakes +=
                std::norm(block.symbols[i] - training.symbols[n + i]) > constellation.safe_error()
                    ? 1
                    : 0;
        if (n == 0 && training.size() > block_size) // The feedback started empty.
            continue;
        const double weight = double(block.count) * training.usable[n + block.count - 1];
        error += weight * std::log(block.error + 1e-9);
        blocks += weight;
        if (asked.timed)
            timing.push_back(weight == block_size ? measure_timing(trial, at, block)
                                                  : timing_error{});
    }
    error = std::exp(error / blocks);
}

double replay::carrier_drift(const training_set& training) const
{
    double moment = 0, inertia = 1e-9;
    for (std::size_t n = 0; n < training.size(); ++n) {
        const double arm = training.usable[n] * (double(n) - double(training.size()) / 2);
        moment += arm * (equalized[n] * std::conj(training.symbols[n])).imag();
        inertia += arm * arm * std::norm(training.symbols[n]);
    }
    return moment / inertia;
}

// The scatter about the line counts too, so that a change of the signal is not taken for a drift.
timing_error replay::timing_drift() const
{
    double weight = 1e-9, time = 0, lateness = 0;
    for (std::size_t k = 0; k < timing.size(); ++k) {
        weight += 1 / timing[k].variance;
        time += double(k * block_size) / timing[k].variance;
        lateness += timing[k].lateness / timing[k].variance;
    }
    double moment = 0, inertia = 1e-9, scatter = 0;
    for (std::size_t k = 0; k < timing.size(); ++k) {
        const double arm = double(k * block_size) - time / weight,
                     deviation = timing[k].lateness - lateness / weight;
        moment += arm * deviation / timing[k].variance;
        inertia += arm * arm / timing[k].variance;
        scatter += deviation * deviation / timing[k].variance;
    }
    const double misfit =
        (scatter - moment * moment / inertia) / std::max(double(timing.size()) - 2, 1.0);
    return {moment / inertia, std::max(misfit, 1.0) / inertia};
}

double replay::error_along(const training_set& training) const
{
    sample square;
    for (const sample symbol : training.symbols)
        square += symbol * symbol;
    const sample back = std::polar(1.F, -std::arg(square) / 2);
    double sum = 0;
    for (std::size_t n = 0; n < training.size(); ++n)
        sum +=
            training.usable[n] * std::pow(((equalized[n] - training.symbols[n]) * back).real(), 2);
    return sum;
}

void replay::exclude_outliers(training_set& training) const
{
    const double limit = std::max(outlier_ratio * error, least_outlier);
    for (std::size_t n = 0; n < training.size(); ++n)
        if (std::norm(equalized[n] - training.symbols[n]) > limit)
            training.usable[n] = 0;
}

} // namespace gr::mlse::volterra
