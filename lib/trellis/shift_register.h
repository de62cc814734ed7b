// SPDX-License-Identifier: GPL-3.0-or-later
// A code whose state is its last input bits, as in the usual convolutional codes of rate 1/n.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace gr::mlse
{

/// The register holds the newest bit lowest. So butterfly j leads from the registers j and
/// j + states / 2 to the registers 2j and 2j + 1.
struct shift_register {
    /// Butterflies with the same outputs on their branches.
    struct group {
        /// From the lower register by the inputs 0 and 1, and then from the higher.
        std::array<std::uint32_t, 4> outputs;
        std::vector<std::uint32_t> butterflies;
    };

    std::size_t states() const { return std::size_t(1) << memory; }

    unsigned memory = 0;
    std::vector<std::uint32_t> register_of; ///< For each of the code's own states.
    std::vector<group> groups;
};

/// Nothing, if the code is of another kind. Both tables are read at `state * inputs + input`.
std::optional<shift_register> shift_register_of(std::size_t inputs,
                                                std::span<const std::int32_t> next_state,
                                                std::span<const std::int32_t> outputs);

} // namespace gr::mlse
