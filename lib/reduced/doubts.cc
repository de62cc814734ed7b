// SPDX-License-Identifier: GPL-3.0-or-later
#include "reduced/doubts.h"

#include "core/constellation.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <cstring>

namespace gr::mlse
{

doubts::doubts(std::span<const sample> points)
    : d_points(points), d_gap(unit_constellation(points).gap_squared)
{
}

/// A decision that sees energy E of the pulse, and correlation c with the residual, takes the point
/// nearest to guess + (c + bias guess) / (E - bias).
void doubts::set_channel(const channel_model& model, unsigned ahead)
{
    d_cancelling.assign(model.taps.rbegin(), model.taps.rend());
    for (sample& tap : d_cancelling)
        tap = -tap;
    d_matched.assign(model.taps.begin(), model.taps.begin() + ahead + 1);
    for (sample& tap : d_matched)
        tap = std::conj(tap);
    d_first_tap = model.taps[0].real();
    d_bias = model.bias;
    const auto limit = [&](float seen) {
        const float gain = std::max(seen - model.bias, 0.0F);
        return 0.249F * d_gap * gain * gain;
    };
    d_plain_limit = limit(d_first_tap * d_first_tap);
    d_informed_limit = limit(energy(d_matched));
}

void doubts::find(const sample* samples, std::span<const std::uint16_t> guesses)
{
    const std::size_t count = guesses.size(), memory = d_cancelling.size() - 1;
    d_symbols.resize(count + 2 * memory);
    std::fill_n(d_symbols.begin(), memory, 0);
    std::fill_n(d_symbols.rbegin(), memory, 0);
    sample* const symbols = &d_symbols[memory];
    std::ranges::transform(guesses, symbols,
                           [points = d_points](auto guess) { return points[guess]; });
    d_residual.assign(samples, samples + count + memory);
    slide_add(d_cancelling, d_symbols.data(), d_residual);
    d_correlations.resize(count);
    slide(d_matched, d_residual.data(), d_correlations);

    d_in_doubt.resize(count);
    std::uint8_t* const in_doubt = d_in_doubt.data();
    const sample *residual = d_residual.data(), *correlations = d_correlations.data();
    const float first_tap = d_first_tap, bias = d_bias;
    const float plain_limit = d_plain_limit, informed_limit = d_informed_limit;
    for (std::size_t n = 0; n < count; ++n) {
        const float plain = std::norm(first_tap * residual[n] + bias * symbols[n]);
        const float informed = std::norm(correlations[n] + bias * symbols[n]);
        in_doubt[n] = unsigned(plain >= plain_limit) | unsigned(informed >= informed_limit);
    }
}

std::size_t doubts::next(std::size_t first) const
{
    const std::uint8_t* const start = d_in_doubt.data();
    const void* found = std::memchr(start + first, 1, d_in_doubt.size() - first);
    return found ? static_cast<const std::uint8_t*>(found) - start : d_in_doubt.size();
}

} // namespace gr::mlse
