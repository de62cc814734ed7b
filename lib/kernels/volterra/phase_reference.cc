// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/phase_reference.h"

#include "dsp/sample_sums.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

/// The loop coasts safely through this many spoiled symbols: a spike or a dropout of 20, and what
/// the filters spread it over.
constexpr std::size_t longest_dropout = 48;
/// In noise no symbol stands out, so runs of bad blocks are limited too.
constexpr std::size_t most_bad_blocks = 2;

/// A loop follows a jump in phase to the nearest rotation, so a small step may be the rest of a
/// large jump. Steps under this part of the angle between rotations are taken at face value,
/// which a quarter of all jumps are.
constexpr double least_jump = 0.125;
/// A step must also stand this many deviations out of the loop's jitter.
constexpr double jump_deviations = 5.5;
/// A step of this many times the least needs no sudden error to confirm it.
constexpr double plain_jump = 2.5;
/// The jitter is known after the first number of blocks, and averaged over the second.
constexpr unsigned settling_blocks = 8, jitter_memory = 256;
/// A symbol is spoiled if its squared error is this many times the usual, as noise is once in 3000.
constexpr float spoiled_ratio = 8;

} // namespace

phase_reference::phase_reference(const unit_constellation& constellation)
    : d_blind(constellation.blind_error)
{
    const std::vector<sample>& points = constellation.points;
    const auto is_point = [&](sample y) {
        return std::ranges::any_of(points, [&](sample point) {
            return std::norm(point - y) < constellation.safe_error();
        });
    };
    // A rotation that brings every point near another fools the slicer as well as an exact one.
    const sample outer =
        std::ranges::max(points, {}, [](sample point) { return std::norm(point); });
    for (const sample other : points) {
        const sample rotation = std::polar(1.F, std::arg(other * std::conj(outer)));
        if (other != outer && std::norm(outer * rotation - other) < constellation.safe_error() &&
            std::ranges::all_of(points, [&](sample point) { return is_point(point * rotation); }))
            ++d_symmetry;
    }
}

void phase_reference::settle(bool checked)
{
    d_unbroken = checked;
    d_presumed = true;
    d_was_clear = false;
    d_closed = d_spoiled = d_bad_blocks = d_blocks = 0;
    d_foreseen.reset();
    d_steps = {};
}

void phase_reference::interrupt(bool has_carrier)
{
    d_unbroken = false;
    d_presumed = d_presumed && !(has_carrier && d_symmetry > 1);
}

void phase_reference::observe(const block_result& block, const judgement& seen)
{
    if (!seen.has_carrier || d_symmetry == 1)
        return;
    const bool outage = is_outage(block, seen), jumped = has_jumped(block, seen);
    d_closed = seen.eye_open || seen.known ? 0 : d_closed + block.count;
    // A dropout shuts the eye until the average of the error has recovered.
    const bool long_closed = d_closed > 4 * block_size;
    // Saved weights may be waiting for the signal to begin.
    const bool disturbed =
        (outage || jumped) && (d_unbroken || d_was_clear || d_blocks >= settling_blocks);
    d_unbroken = d_unbroken && !disturbed && !long_closed;
    // A coded link works with the eye always half shut, and needs its LLRs.
    d_presumed = d_presumed && !disturbed && !(long_closed && d_was_clear);
    d_was_clear = d_was_clear || (seen.eye_open && seen.usual_error < 0.5F * d_blind);
}

bool phase_reference::is_outage(const block_result& block, const judgement& seen)
{
    if (seen.valid) {
        d_spoiled = d_bad_blocks = 0;
        return false;
    }
    const float far = std::max(spoiled_ratio * seen.usual_error, d_blind / 4);
    for (std::size_t n = 0; n < block.count; ++n)
        d_spoiled +=
            block.silent() || !(std::norm(block.equalized[n] - block.symbols[n]) < far) ? 1 : 0;
    return ++d_bad_blocks > most_bad_blocks || d_spoiled > longest_dropout;
}

/// A loop that has fallen behind a drift also catches up in a large step, but its error has grown
/// slowly.
bool phase_reference::has_sudden_error(float usual) const
{
    constexpr float sudden = 4;
    constexpr std::size_t before = 4; // Runs, after one that the jump may fall within.
    const auto error = [&](std::size_t age) {
        return d_errors[(d_runs - 1 - age) % d_errors.size()];
    };
    const float least = float(std::pow(least_jump * two_pi / d_symmetry, 2)) / 2;
    for (std::size_t age = 0; age + before + 1 < d_errors.size(); ++age) {
        float earlier = 0;
        for (std::size_t i = 0; i < before; ++i)
            earlier += error(age + 2 + i) / before;
        if (error(age) > std::max(sudden * std::max(earlier, usual), least))
            return true;
    }
    return false;
}

bool phase_reference::has_jumped(const block_result& block, const judgement& seen)
{
    const double steady =
        d_foreseen.value_or(block.phase(0)) + block.loop.frequency * double(block.count);
    d_foreseen = seen.valid ? block.phase(block.count) : steady;
    std::array<float, block_size / run> sums{};
    subtract(block.equalized, block.symbols.data(), nullptr, d_misses.data());
    energies(std::span(d_misses).first(block.count / run * run), run, sums.data());
    for (const float sum : std::span(sums).first(block.count / run))
        d_errors[d_runs++ % d_errors.size()] = sum / run;
    if (!seen.valid)
        return false;
    // A slow loop takes several blocks over a jump.
    const double oldest = d_steps.back().size;
    std::shift_right(d_steps.begin(), d_steps.end(), 1);
    d_steps[0] = {std::remainder(block.phase(block.count) - steady, two_pi), 0};
    for (double sum = 0; const step& each : d_steps)
        d_steps[0].size = std::max(d_steps[0].size, std::abs(sum += each.angle));
    const double size = d_steps[0].size;
    // A mean of few blocks is itself in doubt, as in Student's test.
    const double deviations =
        jump_deviations * (1 + double(settling_blocks) / std::max(d_blocks, 1U));
    const double least = least_jump * two_pi / d_symmetry;
    const bool jumped = !seen.known && d_blocks >= 2 * d_steps.size() &&
                        size * size > deviations * deviations * d_jitter && size > least &&
                        (size > plain_jump * least || has_sudden_error(seen.usual_error));
    // The start of a jump must not pass for jitter, so the mean lags.
    d_blocks = std::min(d_blocks + 1, jitter_memory);
    d_jitter += (oldest * oldest - d_jitter) / d_blocks;
    return jumped;
}

} // namespace gr::mlse::volterra
