// SPDX-License-Identifier: GPL-3.0-or-later
// Notices the end of a burst by its power alone, so that the search need not wait for a whole
// transform's worth of silence.
#pragma once

#include "sync/sampler.h"

#include <array>

namespace gr::mlse
{

class fall_detector
{
public:
    explicit fall_detector(const signal_model& signal) : d_group(8 * signal.sps) {}

    /// Looks on from here, unless it is past that already.
    void skip_to(std::int64_t position);
    void reset() { *this = fall_detector(d_group); }

    /// The first position before `end` at which a burst has just been over for about 16 symbols,
    /// as far as the stream has come. It stays the answer until `dismiss`.
    std::optional<std::int64_t> first_before(sampler& source, std::int64_t end);
    /// Returns whether there was a fall here.
    bool dismiss(std::int64_t position);

private:
    /// Two groups are compared with four, and one between them may hold the fall.
    static constexpr std::size_t remembered = 6;

    explicit fall_detector(std::int64_t group) : d_group(group) {}

    std::int64_t d_group, d_next = 0;
    std::array<float, remembered> d_powers{}; ///< Of the last groups, the latest last.
    bool d_low = false;
    std::optional<std::int64_t> d_fall;
};

} // namespace gr::mlse
