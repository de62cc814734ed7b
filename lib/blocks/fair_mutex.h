// SPDX-License-Identifier: GPL-3.0-or-later
// A block that always has input would take a plain mutex again before any setter could wake.
#pragma once

#include <mutex>

namespace gr::mlse
{

/// A thread that unlocks it cannot lock it again ahead of one that is waiting.
class fair_mutex
{
public:
    void lock()
    {
        const std::scoped_lock next(d_turnstile);
        d_held.lock();
    }
    void unlock() { d_held.unlock(); }

private:
    std::mutex d_turnstile, d_held;
};

} // namespace gr::mlse
