// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/shift_register.h"

#include <bit>
#include <map>

namespace gr::mlse
{

std::optional<shift_register> shift_register_of(std::size_t inputs,
                                                std::span<const std::int32_t> next_state,
                                                std::span<const std::int32_t> outputs)
{
    const std::size_t states = next_state.size() / inputs;
    if (inputs != 2 || states < 2 || !std::has_single_bit(states))
        return {};
    shift_register code{unsigned(std::countr_zero(states)), std::vector<std::uint32_t>(states), {}};
    std::vector<std::size_t> state_of(states);
    for (std::uint32_t bits = 0; bits < states; ++bits) {
        for (unsigned age = code.memory; age-- > 0;)
            state_of[bits] = next_state[2 * state_of[bits] + (bits >> age & 1U)];
        code.register_of[state_of[bits]] = bits;
    }
    for (std::size_t branch = 0; branch < 2 * states; ++branch)
        if (code.register_of[next_state[2 * state_of[branch / 2] + branch % 2]] != branch % states)
            return {};

    std::map<std::array<std::uint32_t, 4>, std::vector<std::uint32_t>> groups;
    for (std::uint32_t j = 0; j < states / 2; ++j) {
        const auto output = [&](std::size_t bits, unsigned input) {
            return std::uint32_t(outputs[2 * state_of[bits] + input]);
        };
        const std::size_t high = j + states / 2;
        groups[{output(j, 0), output(j, 1), output(high, 0), output(high, 1)}].push_back(j);
    }
    for (const auto& [its_outputs, butterflies] : groups)
        code.groups.push_back({its_outputs, butterflies});
    return code;
}

} // namespace gr::mlse
