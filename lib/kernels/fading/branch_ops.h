// SPDX-License-Identifier: GPL-3.0-or-later
// The arithmetic of one branch. It is too short to choose an instruction set at each call.
#pragma once

#include "kernels/fading/configuration.h"

#include <array>

namespace gr::mlse::fading
{

/// Samples beside their copies times j. With both, a complex product needs no shuffles.
struct paired_samples {
    std::vector<sample> plain, rotated;

    /// Makes `rotated` from `plain`.
    void pair()
    {
        rotated.resize(plain.size());
        for (std::size_t i = 0; i < plain.size(); ++i)
            rotated[i] = {-plain[i].imag(), plain[i].real()};
    }
};

/// One complex value for each of the next samples. The last is always zero, so that a vector can
/// be loaded one place along.
struct forecast {
    std::array<float, max_order + 1> real{}, imag{};
};

/// The window operations take filters whose length is a multiple of this.
constexpr std::size_t filter_granule = 8;

struct branch_ops {
    /// out[m] is the sum of conj(filter[i]) in[first + m + i], with the m-th of `filters`.
    void (*window_outputs)(const sample* filters, std::size_t length, const paired_samples& in,
                           std::size_t first, std::span<sample> out);

    /// The energy of `count` such outputs.
    float (*window_energy)(const sample* filters, std::size_t length, std::size_t count,
                           const paired_samples& in, std::size_t first);

    /// to[j] = from[j + 1] rotation + weights[j] newest.
    void (*advance)(const forecast& from, const sample& rotation, const forecast& weights,
                    const sample& newest, forecast& to);
};

branch_ops best_branch_ops();

} // namespace gr::mlse::fading
