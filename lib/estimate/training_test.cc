// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/training_test.h"

#include "dsp/pulses.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

namespace gr::mlse
{
namespace
{

/// The log of the power that a predictor leaves in the signal's band. Filtering and prediction
/// remove what a coloured input would gain by chance.
double log_innovation(const signal_model& signal, std::span<const sample> input)
{
    std::vector<sample> passed;
    smooth(signal.shapes[0], input, passed);
    if (signal.has_mean()) // Any symbols would explain the carrier.
        offset_and_scale(passed, passed.data(), mean(passed), 1, 1e9F);
    std::array<complex_double, 3> r{};
    for (std::size_t l = 0; l < r.size() && l * signal.sps < passed.size(); ++l)
        r[l] = inner(std::span<const sample>(passed).subspan(l * signal.sps), passed.data());
    r[0] = r[0].real() * 1.02 + 1e-12;
    return std::log(predict(r).errors.back());
}

/// 1 for a residual like complex noise, and about a half for one like real symbols, which match a
/// training by chance twice as well.
double independence(const signal_model& signal, std::span<const sample> residual)
{
    if (!signal.constellation.real)
        return 1;
    std::vector<sample> passed;
    smooth(signal.shapes[0], residual, passed);
    rotate(passed, 0, -signal.config.rotation / double(signal.sps));
    double most = 0;
    for (std::size_t lag = 0; lag <= 2 * std::size_t(signal.sps); ++lag) {
        sample sum;
        for (std::size_t n = lag; n < passed.size(); ++n)
            sum += passed[n] * passed[n - lag];
        most = std::max<double>(most, std::abs(sum));
    }
    const double chance = 1.3 * std::sqrt(double(signal.sps) / double(passed.size() + 1));
    return 1 / (1 + std::clamp(2 * (most / (energy(passed) + 1e-20) - chance), 0.0, 1.0));
}

} // namespace

double training_llr(const signal_model& signal, const sample_block& block, double free_paths)
{
    const double gain =
        log_innovation(signal, block.samples()) - log_innovation(signal, block.residual());
    return double(block.count()) * (gain - 0.04) * independence(signal, block.residual()) -
           3 * free_paths;
}

bool is_a_tone(const signal_model& signal, sampler& source, const channel_estimate& state,
               symbol_range fitted)
{
    constexpr double least_share = 0.25; // Of the signal's power. A true one leaves about all.
    constexpr std::array<std::int64_t, 2> lags{3, 4}; // Symbols, beyond a pulse's own correlation.
    if (signal.word.line || signal.has_mean())
        return false;
    // What the fit takes for phase noise, a drift or a DC offset would hide the tone.
    const double first = state.position_of(fitted.first, state.centroid()),
                 end = state.position_of(fitted.end, state.centroid());
    sync_state steady = state.sync;
    steady.dc = mean(source.raw(std::llround(first), std::llround(end), steady));
    steady.straighten_carrier((first + end) / 2);
    const auto is_predictable = [&](symbol_range symbols) {
        const std::span<const sample> seen =
            source.read(steady, (symbols.first + state.centre()) * state.sps,
                        (symbols.end + state.centre()) * state.sps);
        return symbols.size() > 2 * lags.back() && std::ranges::all_of(lags, [&](std::int64_t lag) {
                   const auto late = seen.subspan(lag * state.sps), early = seen.first(late.size());
                   const double left =
                       (energy(early) + energy(late)) / 2 - std::abs(inner(late, early.data()));
                   return left < least_share * state.energy() * double(symbols.size() - lag);
               });
    };
    // Data alone may be a run of one symbol.
    return is_predictable(signal.word.fitted) && is_predictable(fitted);
}

} // namespace gr::mlse
