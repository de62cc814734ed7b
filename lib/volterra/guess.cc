// SPDX-License-Identifier: GPL-3.0-or-later
#include "volterra/guess.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// The linear feedback taps that are large enough to change a decision.
struct feedback_taps {
    struct tap {
        int lag;
        float re, im;
    };
    std::array<tap, max_lag> older;
    std::size_t count = 0;
    sample latest;

    feedback_taps(const block_task& task, std::span<const nested_sum::echo> echoes)
    {
        for (const nested_sum::echo& echo : echoes) {
            const sample weight = task.weights[echo.term] * echo.turn;
            if (echo.lag == 1)
                latest = weight;
            else if (std::norm(weight) > 0.015F * task.constellation->safe_error())
                older[count++] = {echo.lag, weight.real(), weight.imag()};
        }
    }
};

// The time goes in waiting for each decision. So the carrier loop acts late here, and a small first
// tap takes the last output unsliced.
template <bool Unsliced>
void decide(const block_task& task, const feedback_taps& taps, const block_values& forward,
            const block_values& turning, sample* symbols, std::uint8_t* indices)
{
    slicer& constellation = *task.constellation;
    const sample* const points = constellation.points().data();
    const float gain = std::min(task.loop.gain, 0.15F);
    const float first_re = taps.latest.real(), first_im = taps.latest.imag();
    float last_re = symbols[-1].real(), last_im = symbols[-1].imag();
    float correction = 0, next = 0, after_next = 0;
    for (int n = 0; n < int(block_size); ++n) {
        float re = forward.re[n] + correction * turning.im[n],
              im = forward.im[n] - correction * turning.re[n];
        for (const feedback_taps::tap& tap : std::span(taps.older.data(), taps.count)) {
            const sample past = symbols[n - tap.lag];
            re += tap.re * past.real() - tap.im * past.imag();
            im += tap.re * past.imag() + tap.im * past.real();
        }
        re += first_re * last_re - first_im * last_im;
        im += first_re * last_im + first_im * last_re;
        const unsigned index = constellation.nearest(re, im);
        const sample point = points[index];
        indices[n] = std::uint8_t(index);
        symbols[n] = point;
        last_re = Unsliced ? re : point.real();
        last_im = Unsliced ? im : point.imag();
        correction += next;
        next = after_next;
        after_next =
            gain * ((im - point.imag()) * turning.re[n] - (re - point.real()) * turning.im[n]);
    }
}

} // namespace

void guess_decisions(const block_task& task, std::span<const nested_sum::echo> echoes,
                     const block_values& forward, const block_values& turning, sample* symbols,
                     std::uint8_t* indices)
{
    const feedback_taps taps(task, echoes);
    (std::norm(taps.latest) < 0.1F ? decide<true> : decide<false>)(task, taps, forward, turning,
                                                                   symbols, indices);
}

} // namespace gr::mlse::volterra
