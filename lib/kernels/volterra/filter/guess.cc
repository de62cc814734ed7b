// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/guess.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

constexpr int soon = 4; ///< A decision is ready this many symbols after its own.
// These three were tuned for speed alone, since a wrong guess is always put right.
constexpr float small_first_taps = 0.12F; ///< Their energy.
constexpr float least_tap = 0.015F;       ///< Its power, beside the slicer's safe error.
constexpr float largest_loop_gain = 0.15F;

/// The linear feedback taps that are large enough to change a decision. The time goes in waiting
/// for decisions, so if the first taps are small they read the output unsliced.
struct feedback_taps {
    struct tap {
        const sample* from; ///< What it reads at the block's first symbol.
        float re, im;
    };
    std::array<tap, max_lag> older;
    std::size_t count = 0;
    sample latest;
    bool unsliced;

    feedback_taps(const block_task& task, std::span<const nested_sum::echo> echoes,
                  const sample* symbols, const sample* outputs)
    {
        float early = 0;
        for (const nested_sum::echo& echo : echoes)
            early += echo.lag < soon ? std::norm(task.weights[echo.term]) : 0.F;
        unsliced = early < small_first_taps;
        for (const nested_sum::echo& echo : echoes) {
            const sample weight = task.weights[echo.term] * echo.rotation;
            if (echo.lag == 1)
                latest = weight;
            else if (std::norm(weight) > least_tap * task.constellation->safe_error())
                older[count++] = {(unsliced && echo.lag < soon ? outputs : symbols) - echo.lag,
                                  weight.real(), weight.imag()};
        }
    }
};

template <bool Unsliced>
void decide(const block_task& task, const feedback_taps& taps, const block_values& forward,
            const block_values& rotating, sample* symbols, sample* outputs, std::uint8_t* indices)
{
    const unit_constellation& constellation = *task.constellation;
    const sample* const points = constellation.points.data();
    const std::span older(taps.older.data(), taps.count);
    const float gain = std::min(task.loop.gain, largest_loop_gain);
    const float first_re = taps.latest.real(), first_im = taps.latest.imag();
    float last_re = task.past[-1].real(), last_im = task.past[-1].imag();
    float correction = 0, next = 0,
          after_next = 0; // The carrier loop acts late, not to wait either.
    for (int n = 0; n < int(block_size); ++n) {
        float re = forward.re[n] + correction * rotating.im[n],
              im = forward.im[n] - correction * rotating.re[n];
        for (const feedback_taps::tap& tap : older) {
            const sample past = tap.from[n];
            re += tap.re * past.real() - tap.im * past.imag();
            im += tap.re * past.imag() + tap.im * past.real();
        }
        re += first_re * last_re - first_im * last_im;
        im += first_re * last_im + first_im * last_re;
        outputs[n] = {re, im};
        const unsigned index = constellation.nearest({re, im});
        const sample point = points[index];
        indices[n] = std::uint8_t(index);
        symbols[n] = point;
        last_re = Unsliced ? re : point.real();
        last_im = Unsliced ? im : point.imag();
        correction += next;
        next = after_next;
        after_next =
            gain * ((im - point.imag()) * rotating.re[n] - (re - point.real()) * rotating.im[n]);
    }
}

} // namespace

void guess_decisions(const block_task& task, std::span<const nested_sum::echo> echoes,
                     const block_values& forward, const block_values& rotating, sample* symbols,
                     std::uint8_t* indices)
{
    std::array<sample, soon + block_size> estimates;
    sample* const outputs = std::copy_n(task.past - soon, soon, estimates.data());
    const feedback_taps taps(task, echoes, symbols, outputs);
    (taps.unsliced ? decide<true> : decide<false>)(task, taps, forward, rotating, symbols, outputs,
                                                   indices);
}

} // namespace gr::mlse::volterra
