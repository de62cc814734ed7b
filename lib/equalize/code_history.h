// SPDX-License-Identifier: GPL-3.0-or-later
// The states that an encoder went through, so that a window can start at any recent step.
#pragma once

#include "trellis/model.h"

#include <vector>

namespace gr::mlse
{

class code_history
{
public:
    /// The state before the last `steps` steps. With no code it is always 0.
    unsigned before(std::int64_t steps) const
    {
        return d_states.size() == 1 ? d_states.back() : *(d_states.end() - 1 - steps);
    }

    /// Adds these steps, and remembers the last `kept` of all.
    void append(const trellis_code& code, std::span<const std::uint8_t> inputs, std::size_t kept)
    {
        const std::size_t forgotten = inputs.size() - std::min(inputs.size(), kept);
        if (forgotten > 0)
            d_states = {state_after(code, d_states.back(), inputs.first(forgotten))};
        for (unsigned state = d_states.back(); const std::uint8_t input : inputs.subspan(forgotten))
            d_states.push_back(state = unsigned(code.next_state[state * code.inputs + input]));
        if (d_states.size() > kept + 1)
            d_states.erase(d_states.begin(), d_states.end() - std::ptrdiff_t(kept + 1));
    }

    void take_back(std::int64_t steps)
    {
        d_states.resize(std::max<std::int64_t>(std::ssize(d_states) - steps, 1));
    }
    void restart() { d_states = {0}; }
    const std::vector<unsigned>& states() const { return d_states; }

private:
    std::vector<unsigned> d_states{0}; ///< Before each of the last steps, and after them.
};

} // namespace gr::mlse
