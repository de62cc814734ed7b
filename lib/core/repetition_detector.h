// SPDX-License-Identifier: GPL-3.0-or-later
// Notices decisions that carry no information. A bare carrier, a tone and silence all look like
// valid data that repeats, and only the length of the run speaks against that.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

namespace gr::mlse
{

class repetition_detector
{
public:
    /// A tone that falls on the points repeats with the order of their symmetry.
    explicit repetition_detector(unsigned points)
        : d_recent(points == 8 || points == 16 ? points : 4)
    {
    }

    void add(std::span<const std::uint8_t> indices)
    {
        const std::size_t lag = d_recent.size(), head = std::min(lag, indices.size());
        unsigned changes = 0;
        for (std::size_t n = 0; n < head; ++n)
            changes += indices[n] != d_recent[n];
        // Data soon show enough changes to end any run, and the rest need no look.
        const std::int64_t longer = d_run + std::ssize(indices);
        std::size_t n = lag;
        for (; n + piece <= indices.size() && change_weight * changes < longer; n += piece) {
            std::uint8_t in_piece = 0;
            for (std::size_t i = 0; i < piece; ++i)
                in_piece += indices[n + i] != indices[n + i - lag];
            changes += in_piece;
        }
        for (; n < indices.size() && change_weight * changes < longer; ++n)
            changes += indices[n] != indices[n - lag];
        for (std::size_t i = 0; i < lag; ++i)
            d_recent[i] = i + head < lag ? d_recent[i + head] : indices[indices.size() + i - lag];
        d_run = std::clamp<std::int64_t>(longer - change_weight * changes, 0, 2 * longest_run);
    }

    /// Information has come.
    void clear() { d_run = 0; }

    bool repeats() const { return d_run >= longest_run; }

private:
    /// Symbols. It is longer than the idle runs and dotting patterns of common formats.
    static constexpr std::int64_t longest_run = 1024;
    /// A run survives one change in this many symbols, which noise can cause.
    static constexpr std::int64_t change_weight = 16;
    static constexpr std::size_t piece = 48;

    std::vector<std::uint8_t> d_recent;
    std::int64_t d_run = longest_run - 128; ///< A stream that starts so has shown nothing better.
};

} // namespace gr::mlse
