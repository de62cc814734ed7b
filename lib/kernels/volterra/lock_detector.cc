// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/lock_detector.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// Errors as parts of the blind error.
constexpr float gains_lock = 0.68F, loses_lock = 0.8F, always_valid = 0.8F, surely_lost = 1.2F;
/// An equalizer whose error on known symbols is above this has not found them.
constexpr float untrained = 0.5F;
/// From this part of the blind error on, wrong decisions pull the weights away from their best.
constexpr float teaches = 0.55F;
/// Below this part of the blind error a block is never suspect.
constexpr float never_suspect = 0.15F;
/// A block's error is within this many times the usual one, and a symbol's within three deviations.
constexpr float usual_block = 2.5F, usual_symbol = 9;

/// The symbols that the quick and the slow averages remember, and the change that makes the
/// reported error a quick one.
constexpr float short_memory = 256, long_memory = 1024, large_change = 8;
/// Decisions have less than this power only if the signal has faded, and the input has more than
/// this many times its usual power only if it has grown. Both are far out for 64 random symbols.
constexpr float faded_power = 0.45F, swollen_power = 1.5F;
/// The squared correlation at the first four lags, summed: data give 4 / 64, and a tone over 1.
constexpr float tone_correlation = 0.4F;
/// The level finder remembers this many symbols, and doubts a change of gain below this, in nepers.
constexpr double level_memory = 4096, doubtful_change = 0.4;

void blend(float& average, float next, std::size_t symbols, float memory)
{
    average += (next - average) * float(symbols) / memory;
}

/// The mean power of the decisions, which is 1 for data that use all the points alike.
float decided_power(const block_result& block)
{
    float energy = 0;
    for (std::size_t n = 0; n < block.count; ++n)
        energy += std::norm(block.symbols[n]);
    return energy / float(block.count);
}

/// Whether the decisions follow from those before them, as they do on a tone and not on data.
bool is_predictable(const block_result& block)
{
    std::array<sample, block_size> store{};
    const std::span centred(store.data(), block.count);
    const sample mean = measure({block.symbols.data(), block.count}).mean;
    for (std::size_t n = 0; n < block.count; ++n)
        centred[n] = block.symbols[n] - mean;
    float repeated = 0;
    for (std::size_t lag = 1; lag <= 4; ++lag)
        repeated += std::norm(inner(centred.subspan(lag), centred.data()));
    const float total = energy(centred);
    return total < 1e-6F || repeated > tone_correlation * total * total;
}

/// On-off keying that has grown weak is decided as all off, with little error. But what is left is
/// then larger than noise, or has two levels.
bool hides_data(const block_result& block, float usual_error)
{
    const std::span indices(block.indices.data(), block.count);
    if (std::ranges::adjacent_find(indices, std::not_equal_to()) != indices.end())
        return false;
    const std::span outputs(block.equalized.data(), block.count);
    const float mean = measure(outputs).mean.real();
    float variance = 0, fourth = 0;
    for (const sample y : outputs) {
        const float square = (y.real() - mean) * (y.real() - mean);
        variance += square / float(block.count);
        fourth += square * square / float(block.count);
    }
    constexpr float flat = 1.6F; // A kurtosis: noise has 3, and two levels have 1.
    constexpr float visible = 1e-3F, rounding = 1e-5F; // Variances: 30 and 50 dB under the signal.
    return variance > 4 * usual_error + visible ||
           (variance > rounding && fourth < flat * variance * variance);
}

} // namespace

lock_detector::lock_detector(const unit_constellation& constellation)
    : d_blind(constellation.blind_error), d_phase(constellation), d_repetition(d_phase.symmetry())
{
}

void lock_detector::restart(float error, bool checked)
{
    d_recent = d_reported = d_usual = d_taught = error;
    d_power = 1;
    d_trained = error < untrained;
    d_open = d_trained && error < loses_lock * d_blind;
    d_was_valid = true;
    d_checked = checked;
    d_counted = true;
    d_from_weights = false;
    d_phase.settle(checked);
    d_repetition.clear();
}

void lock_detector::presume()
{
    restart(loses_lock * d_blind, false);
    d_trained = d_from_weights = true;
}

void lock_detector::interrupt()
{
    d_phase.interrupt(d_has_carrier);
    d_from_weights = false;
}

bool lock_detector::unbroken() const
{
    const bool unambiguous = !d_has_carrier || d_phase.symmetry() == 1;
    return d_trained && d_counted && (d_phase.unbroken() || (d_from_weights && unambiguous));
}

bool lock_detector::fits(sample error) const
{
    return std::norm(error) < std::min(usual_symbol * d_usual, d_blind);
}

// An error that has grown since a good training means that the channel has moved. Then adapting is
// the only way back, for as long as the eye is at all open.
bool lock_detector::decisions_teach() const
{
    return d_usual < teaches * d_blind ||
           ((d_taught < teaches * d_blind || d_from_weights) && d_recent < loses_lock * d_blind);
}

bool lock_detector::observe(const block_result& block, bool known)
{
    const bool long_enough = block.count >= block_size / 2;
    const bool silent = !known && long_enough && block.silent();
    const float error = silent || !(block.error < 1) ? 1.F : block.error;
    // A step in level can leave wrong decisions near the points: a weaker signal falls on the inner
    // ones, and cubes fold a stronger one back. Unusual data alone would not raise the error.
    const bool suspect =
        !known && long_enough && error > std::max(2 * d_usual, never_suspect * d_blind);
    const bool faded = silent || (suspect && decided_power(block) < faded_power) ||
                       (!known && long_enough && hides_data(block, d_usual));
    const bool swollen = suspect && block.power > swollen_power * d_power;
    // Weights that learn from a tone come to predict their own decisions, and ignore the signal
    // when it is back. The test waits for a sign of trouble, since it takes time.
    const bool tone = (suspect || (!known && long_enough && !d_was_valid)) && is_predictable(block);
    const bool valid = known || (!faded && !swollen && !tone &&
                                 error < std::max(always_valid * d_blind, usual_block * d_usual));
    d_was_valid = valid;
    blend(d_recent, known ? error : std::min(error, 2 * d_blind), block.count, short_memory);
    blend(d_reported, error, block.count,
          error > large_change * d_reported || error < d_reported / large_change ? short_memory
                                                                                 : long_memory);
    if (valid) {
        blend(d_usual, error, block.count, known ? short_memory : long_memory);
        blend(d_power, block.power, block.count, long_memory);
    }
    if (known) {
        d_trained = d_recent < untrained;
        d_taught = d_usual;
        if (d_checked && !d_phase.unbroken() && long_enough && error < gains_lock * d_blind)
            d_phase.settle(true);
    } else {
        d_repetition.add({block.indices.data(), block.count});
    }
    const bool lost = !valid && long_enough && error > surely_lost * d_blind;
    if (lost || faded || tone)
        d_recent = std::max(d_recent, d_blind);
    d_open = d_trained && d_recent < (d_open ? loses_lock : gains_lock) * d_blind;
    d_phase.observe(block, {known, valid, d_open, d_has_carrier, d_usual});
    return valid;
}

void level_finder::confirm(level good)
{
    d_good = good;
    d_symbols = 0;
}

level level_finder::suggest(std::span<const sample> block, std::size_t symbols)
{
    const moments now = measure(block);
    const bool steady = now.variance < 2 * d_input.variance && 2 * now.variance > d_input.variance;
    d_symbols = std::min((steady ? d_symbols : 0) + double(symbols), level_memory);
    const double share = double(symbols) / d_symbols;
    d_input.mean += (now.mean - d_input.mean) * float(share);
    d_input.variance += (now.variance - d_input.variance) * share;
    if (d_symbols < 4 * block_size || d_input.variance == 0)
        return d_good;
    // The good level is exact and the new one a rough guess, so a change must be beyond doubt.
    const double uncertainty = 4 / std::sqrt(d_symbols);
    const double gain = 1 / std::sqrt(d_input.variance);
    const double change = std::abs(std::log(gain / d_good.gain));
    // Interference of nearly the signal's power stays in the average after it has gone.
    if (change < doubtful_change && ++d_offers % 3 == 0)
        return d_good;
    const bool same_gain = change < uncertainty / 2;
    const bool same_offset = std::abs(d_input.mean - d_good.offset) * gain < uncertainty;
    return {same_offset ? d_good.offset : d_input.mean, same_gain ? d_good.gain : float(gain)};
}

} // namespace gr::mlse::volterra
