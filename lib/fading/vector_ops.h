// SPDX-License-Identifier: GPL-3.0-or-later
// The arithmetic of the fading detector, on the best instruction set.
#pragma once

#include "plan.h"

#include <array>

namespace gr::mlse::fading
{

/// Samples beside their copies times j. With both, a complex product needs no shuffles.
struct paired_samples {
    std::vector<sample> plain, turned;

    /// Makes `turned` from `plain`.
    void pair()
    {
        turned.resize(plain.size());
        for (std::size_t i = 0; i < plain.size(); ++i)
            turned[i] = {-plain[i].imag(), plain[i].real()};
    }
};

/// One complex value for each of the next samples. The last is always zero, so that a vector can
/// be loaded one place along.
struct forecast {
    std::array<float, max_order + 1> real{}, imag{};
};

/// The window operations take filters whose length is a multiple of this.
constexpr std::size_t filter_granule = 8;

struct vector_ops {
    /// The sum of a[i] conj(b[first + i]).
    sample (*correlate)(std::span<const sample> a, const paired_samples& b, std::size_t first);

    /// out[k] is the sum of taps[j] in[first + k - j].
    void (*filter)(std::span<const sample> taps, const paired_samples& in, std::size_t first,
                   std::span<sample> out);

    /// out[m] is conj(correlate(filter m, in, first + m)), for filters that lie end to end.
    void (*window_outputs)(const sample* filters, std::size_t length, const paired_samples& in,
                           std::size_t first, std::span<sample> out);

    /// The energy of `count` such outputs.
    float (*window_energy)(const sample* filters, std::size_t length, std::size_t count,
                           const paired_samples& in, std::size_t first);

    /// to[j] = from[j + 1] turn + weights[j] newest.
    void (*advance)(const forecast& from, const sample& turn, const forecast& weights,
                    const sample& newest, forecast& to);
};

vector_ops best_vector_ops();

} // namespace gr::mlse::fading
