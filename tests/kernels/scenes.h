// SPDX-License-Identifier: GPL-3.0-or-later
// Every stream kernel, in the settings that reach its different loops, each with a noisy signal.
#pragma once

#include <gnuradio/mlse/kernel/kernel.h>

#include "signals.h"

#include <functional>

struct scene {
    std::string name;
    std::function<std::unique_ptr<gr::mlse::kernel>()> make;
    samples points, input;
    indices expected;  ///< The data that was sent.
    double error_rate; ///< The most that is allowed: a little over the usual.
};

const std::vector<scene>& scenes();

/// Pushes `input` in pieces of random length up to `longest`, or whole if that is 0.
gr::mlse::output run(gr::mlse::kernel& engine, const samples& input, unsigned longest = 0);

template <class Item>
std::vector<Item> items(const gr::mlse::output& out)
{
    const auto* first = reinterpret_cast<const Item*>(out.bytes.data());
    return {first, first + out.bytes.size() / sizeof(Item)};
}
