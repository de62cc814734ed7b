// SPDX-License-Identifier: GPL-3.0-or-later
// Removes impulses from a stream.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// Zeroes the few samples that stand far above the pieces on both sides. A burst's onset is never
/// taken for one, since the piece after it is as strong; nor are the peaks of a burst that lies
/// within the piece, since the rest of the piece is then strong too.
///
/// Only a group with such a sample waits for what follows. Any other passes at once.
class blanker
{
public:
    explicit blanker(std::size_t group) : d_group(group) {}

    /// Returns how many of the samples are now clean. The rest must come again, unless the stream
    /// has `ended`.
    std::size_t clean(std::span<sample> samples, bool ended);

private:
    std::size_t pass_plain_groups(std::span<const sample> samples);

    std::size_t d_group;
    float d_power = 0; ///< Of the samples that have just passed.
    std::vector<float> d_energies;
};

} // namespace gr::mlse
