// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a frame's decisions can be believed.
#pragma once

#include "estimate/silence_detector.h"

namespace gr::mlse
{

class lock_detector
{
public:
    /// Takes a block's samples and the stage's doubt about its decisions, which start at `symbol`.
    /// It is `poor` if it fits far worse than usual. Returns whether it is fit to learn from.
    bool add(const signal_model& signal, const channel_estimate& state,
             std::span<const sample> block, std::int64_t symbol, bool poor, double normalized_mse)
    {
        const bool quiet = d_silence.add(signal, state, block, symbol);
        const std::int64_t symbols = std::ssize(block) / state.sps;
        const bool garbled = poor && normalized_mse > 0.55;
        const auto count = double(symbols);
        if (!garbled && !d_silence.suspect())
            d_trouble.reset();
        else if (!d_trouble)
            d_trouble = d_silence.suspect()
                            ? std::min(d_silence.since(), garbled ? symbol : d_silence.since())
                            : symbol;
        d_garbled = garbled ? d_garbled + symbols : 0;
        if (!d_broken && (d_silence.certain() || d_garbled >= 64))
            d_broken = d_trouble;
        if (normalized_mse > 0.4 && (!d_weakest || state.energy() < d_least_energy)) {
            d_weakest = symbol + symbols / 2;
            d_least_energy = state.energy();
        }
        if (!quiet && !garbled) {
            d_weight = std::min(d_weight + count, doubt_memory);
            d_doubt += std::min(1.0, count / d_weight) * (normalized_mse - d_doubt);
        }
        return !quiet && !garbled;
    }

    /// Takes the Es/N0 and the expected doubt that some known symbols show. Decisions on a weak
    /// signal fit the noise, and flatter both.
    void add_training(double snr, double normalized_mse, double symbols)
    {
        d_known += symbols;
        d_training_noise += symbols / d_known * (1 / snr - d_training_noise);
        d_training_doubt += symbols / d_known * (normalized_mse - d_training_doubt);
    }

    /// The Es/N0 to report, given the one measured on decisions.
    double snr(double decided) const
    {
        return d_training_doubt > 0.6 ? std::min(decided, 1 / d_training_noise) : decided;
    }

    /// The symbol at which the present trouble began.
    std::optional<std::int64_t> trouble() const { return d_trouble; }

    /// The bottom of the deepest fade in which the phase may have slipped.
    std::optional<std::int64_t> weakest() const { return d_weakest; }

    /// A lost carrier looks like noise once the noise's model has learned it. So a quick and large
    /// rise, to a level at which there are errors, counts as a break.
    void add_noise(double power, double expected_mse, std::int64_t symbol, std::int64_t count)
    {
        if (d_usual_noise == 0)
            d_usual_noise = power;
        d_usual_noise += double(count) / noise_memory * (power - d_usual_noise);
        if (!d_broken && power > 3.5 * d_usual_noise && expected_mse > 0.17)
            d_broken = symbol;
    }

    bool broken() const { return d_broken.has_value(); }

    /// Some of the frame was lost, and its phase may have slipped since.
    void mark_broken() { d_broken = std::numeric_limits<int>::min(); }

    /// What went wrong about here, or later, was only the end of the signal.
    void end_at(std::int64_t symbol)
    {
        if (d_broken && *d_broken > symbol - 64)
            d_broken.reset();
        if (d_weakest > symbol - 16)
            d_weakest.reset();
        d_silence = {};
        d_trouble.reset();
        d_garbled = 0;
    }

    /// Whether the decisions before this symbol are.
    bool locked(std::int64_t before = std::numeric_limits<std::int64_t>::max()) const
    {
        return d_broken.value_or(before) >= before && d_doubt < 0.7 + 2 / std::sqrt(d_weight + 1) &&
               d_training_doubt < 1 + 2 / std::sqrt(d_known + 1);
    }

    /// The decisions have meant nothing for a long time.
    bool hopeless() const { return d_weight >= doubt_memory && d_doubt > 0.85; }

private:
    static constexpr double doubt_memory = 4096, noise_memory = 16384;
    silence_detector d_silence;
    std::optional<std::int64_t> d_trouble, d_weakest;
    double d_least_energy = 0, d_usual_noise = 0;
    double d_known = 0, d_training_noise = 0, d_training_doubt = 0;
    std::int64_t d_garbled = 0;
    double d_doubt = 0, d_weight = 0;
    std::optional<std::int64_t> d_broken; ///< Where trouble first proved real.
};

} // namespace gr::mlse
