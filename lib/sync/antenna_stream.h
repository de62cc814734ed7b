// SPDX-License-Identifier: GPL-3.0-or-later
// One antenna's samples, as the conditioner leaves them.
#pragma once

#include "sync/tone_canceller.h"

#include <deque>

namespace gr::mlse
{

struct antenna_stream : sample_buffer {
    /// Takes the known tones off the samples that have just come.
    void cancel_tones()
    {
        for (tone_canceller& each : tones)
            each.run(*this);
    }

    void forget_before(std::int64_t index)
    {
        sample_buffer::forget_before(index);
        while (!impulses.empty() && impulses.front() < begin())
            impulses.pop_front();
        std::erase_if(tones, [&](const tone_canceller& each) {
            return each.ended().value_or(end()) < begin();
        });
    }

    void clear()
    {
        sample_buffer::clear();
        impulses.clear();
        tones.clear();
    }

    std::vector<tone_canceller> tones;
    std::deque<std::int64_t> impulses; ///< The samples, in order, at which some were removed.
};

} // namespace gr::mlse
