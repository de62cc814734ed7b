// SPDX-License-Identifier: GPL-3.0-or-later
// A frame's layout as data, and the sequencer that walks it.
#include "frame/frame_map.h"
#include "kernels/receiver/frame_sequencer.h"

#include "receiver_bench.h"

#include <doctest/doctest.h>

using namespace gr::mlse;

TEST_CASE("a midamble's map counts from its first known symbol")
{
    const frame_map map(trained_format(samples(26, 1.F), 61, 122));
    CHECK(map.first() == -61);
    CHECK(map.end() == 87);
    for (std::int64_t symbol = -61; symbol < 87; ++symbol) {
        CHECK(map.at(symbol).known == (symbol >= 0 && symbol < 26));
        CHECK(map.at(symbol).contains(symbol));
        CHECK(map.known_before(symbol) == std::clamp<std::int64_t>(symbol, 0, 26));
    }
}

TEST_CASE(
    "the sequencer goes on into a frame that follows at once, and stops where the signal does")
{
    for (const std::optional<std::size_t> length :
         {std::optional<std::size_t>(700), std::optional<std::size_t>()}) {
        CAPTURE(length.has_value());
        receiver_bench bench(4, 64, length);
        const indices first = bench.random.data(700, 4), second = bench.random.data(700, 4);
        samples pulses = bench.frame(first);
        pulses.resize(2 * pulses.size());
        for (std::size_t n = 2 * 764; const sample value : bench.frame(second))
            pulses[n++] += value;
        bench.send(pulses, 0.003, 20);

        frame_writer writer(bench.signal);
        frame_sequencer sequencer(bench.signal, bench.input, writer);
        CHECK_FALSE(sequencer.active());
        sequencer.start(acquisition(bench.signal, bench.input)
                            .run({receiver_bench::start(), 0, 0, false, {}, {}}, false));
        output out;
        int carried_on = 0;
        while (sequencer.active())
            carried_on += sequencer.step(true, bench.input.end(), out);

        indices both = first;
        both.insert(both.end(), second.begin(), second.end());
        CHECK(carried_on == 1);
        CHECK(out.bytes == both);
        CHECK(std::ranges::count(out.tags, "frame_start", &output::tag::key) == 2);
        CHECK(sequencer.resume_position() ==
              doctest::Approx(receiver_bench::start() + 4 * 764).epsilon(0.05));
    }
}
