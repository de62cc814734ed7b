// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/alignment.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// Symbols that show the error to within 5%, and those that show the phase before a carrier offset
/// has turned it.
constexpr std::size_t scored_symbols = 512, phase_symbols = 96;

class aligner
{
public:
    aligner(const engine& trained, position start, std::span<const sample> training)
        : d_trained(trained), d_start(start),
          d_training(training.first(std::min<std::size_t>(training.size(), scored_symbols))),
          d_skipped(std::min<std::size_t>(feedback_start, training.size() / 4))
    {
    }

    alignment scored(alignment guess) const
    {
        const std::vector<sample> equalized = run(guess, d_training.size());
        float sum = 0;
        for (std::size_t n = d_skipped; n < equalized.size(); ++n) {
            const sample miss = equalized[n] - d_training[n];
            sum += d_trained.constellation().real ? miss.real() * miss.real() : std::norm(miss);
        }
        guess.error = sum / float(equalized.size() - d_skipped);
        return guess;
    }

    /// Half a turn negates the forward part of the output and leaves the feedback, which parts
    /// them.
    alignment rotated(alignment guess, bool rescale) const
    {
        const std::size_t count = std::min<std::size_t>(d_training.size(), phase_symbols);
        alignment open = guess;
        open.loop.gain = 0;
        const std::vector<sample> straight = run(open, count);
        open.loop.phase += std::numbers::pi;
        const std::vector<sample> reversed = run(open, count);
        sample overlap;
        float energy = 1e-9F;
        for (std::size_t n = d_skipped; n < count; ++n) {
            const sample forward = (straight[n] - reversed[n]) / 2.F;
            overlap += forward * std::conj(d_training[n] - (straight[n] - forward));
            energy += std::norm(forward);
        }
        guess.loop.phase += std::arg(overlap);
        if (rescale)
            guess.input_level.gain *= std::clamp(std::abs(overlap) / energy, 0.5F, 2.F);
        return guess;
    }

private:
    std::vector<sample> run(const alignment& guess, std::size_t count) const
    {
        engine trial = d_trained;
        trial.input_level = guess.input_level;
        trial.loop = guess.loop;
        std::vector<sample> equalized;
        block_result block;
        for (std::size_t n = 0; n < count; n += block.count) {
            trial.run(d_start.after(n, trial.format().rate), std::min(block_size, count - n),
                      &d_training[n], {}, block);
            equalized.insert(equalized.end(), block.equalized.begin(),
                             block.equalized.begin() + block.count);
        }
        return equalized;
    }

    const engine& d_trained;
    position d_start;
    std::span<const sample> d_training;
    std::size_t d_skipped; ///< The first symbols, whose feedback is from before the burst.
};

} // namespace

alignment align(const engine& trained, position start, std::span<const sample> training,
                double frequency, float good_enough)
{
    const aligner burst(trained, start, training);
    const alignment present{trained.input_level, trained.loop};
    alignment best = burst.scored(present);
    const auto attempt = [&](const alignment& guess, bool rescale) {
        if (best.error < good_enough)
            return;
        const alignment found = burst.scored(burst.rotated(burst.rotated(guess, rescale), rescale));
        best = found.error < best.error || !std::isfinite(best.error) ? found : best;
    };
    attempt(present, false);
    alignment moved = present;
    moved.loop.frequency = frequency;
    attempt(moved, false);
    if (best.error < good_enough)
        return best;
    const moments input = measure({start.cursor, training.size() * trained.format().rate});
    moved.input_level = level_for(input, training.size(), mean_power(training));
    attempt(moved, true);
    attempt({moved.input_level, present.loop}, true);
    return best;
}

} // namespace gr::mlse::volterra
