// SPDX-License-Identifier: GPL-3.0-or-later
// Notices decisions that carry no information. A bare carrier, a tone and silence all look like
// valid data that repeats, and only the length of the run speaks against that.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <span>

namespace gr::mlse
{

class repetition_detector
{
public:
    /// A tone that falls on the points repeats with the order of their symmetry.
    explicit repetition_detector(unsigned points) : d_lag(points == 8 || points == 16 ? points : 4)
    {
    }

    void add(std::span<const std::uint8_t> indices)
    {
        // Data soon show enough changes to end any run, and the rest need no look.
        std::int64_t run = d_run + std::ssize(indices);
        std::size_t n = d_lag;
        for (; n + piece <= indices.size() && run > 0; n += piece) {
            std::uint8_t changes = 0;
            for (std::size_t i = 0; i < piece; ++i)
                changes += indices[n + i] != indices[n + i - d_lag];
            run -= change_weight * changes;
        }
        for (; n < indices.size() && run > 0; ++n)
            run -= indices[n] != indices[n - d_lag] ? change_weight : 0;
        for (n = 0; n < std::min(d_lag, indices.size()) && run > 0; ++n)
            run -= indices[n] != d_recent[longest_lag - d_lag + n] ? change_weight : 0;
        d_run = std::clamp<std::int64_t>(run, 0, 2 * longest_run);
        if (indices.size() >= longest_lag)
            std::memcpy(d_recent.data(), indices.last(longest_lag).data(), longest_lag);
        else
            std::ranges::copy(
                indices, std::shift_left(d_recent.begin(), d_recent.end(), std::ssize(indices)));
    }

    /// Information has come.
    void clear() { d_run = 0; }

    bool repeats() const { return d_run >= longest_run; }

private:
    /// Symbols. It is longer than the idle runs and dotting patterns of common formats.
    static constexpr std::int64_t longest_run = 1024;
    /// A run survives one change in this many symbols, which noise can cause.
    static constexpr std::int64_t change_weight = 16;
    static constexpr std::size_t piece = 48, longest_lag = 16;

    std::size_t d_lag;
    std::array<std::uint8_t, longest_lag> d_recent{};
    std::int64_t d_run = longest_run - 128; ///< A stream that starts so has shown nothing better.
};

} // namespace gr::mlse
