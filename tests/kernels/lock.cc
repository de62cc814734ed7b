// SPDX-License-Identifier: GPL-3.0-or-later
// The lock detector's parts, by their false alarms and their misses.
#include "estimate/residual_monitor.h"
#include "estimate/step_detector.h"
#include "kernels/receiver/trust_map.h"

#include "signals.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <numbers>

using namespace gr::mlse;

TEST_CASE("the residual monitor is quiet on noise, and places a rise of 6 dB")
{
    constexpr int blocks = 2000;
    source random(1);
    residual_monitor monitor;
    int alarms = 0, placed = 0;
    for (int trial = 0; trial < blocks; ++trial) {
        samples residual(1024);
        random.add_noise(residual, 0);
        monitor.restart();
        monitor.add(residual, 0, 2, 1, 1);
        alarms += !monitor.disturbances().empty();
        for (sample& value : std::span(residual).subspan(400, 64))
            value *= 2;
        monitor.restart();
        monitor.add(residual, 0, 2, 1, 1);
        placed += std::ranges::any_of(monitor.disturbances(), [](const auto& found) {
            return std::abs(found.symbols.first - 200) <= 16 &&
                   std::abs(found.symbols.end - 232) <= 16;
        });
    }
    CHECK(alarms <= 1); // In a million symbols.
    CHECK(placed > 0.98 * blocks);
}

TEST_CASE("the step detector is quiet on a steady carrier, and places a step")
{
    constexpr int trials = 1000;
    constexpr double deviation = 0.05;
    source random(2);
    for (const double size : {0.0, 0.5}) {
        int found = 0;
        for (int trial = 0; trial < trials; ++trial) {
            step_detector detector(std::numbers::pi / 2);
            for (int symbol = 4; symbol < 800; symbol += 8)
                detector.add(symbol,
                             0.01 * symbol + (symbol > 400 ? size : 0) +
                                 std::numbers::sqrt2 * deviation * random.gaussian().real(),
                             deviation * deviation, 0);
            const std::optional<step_detector::step> step = detector.take(true);
            found += step && step->sigmas > 5 && (size == 0 || std::abs(step->symbol - 400) <= 16);
        }
        CHECK((size == 0 ? found : trials - found) <= 5);
    }
}

TEST_CASE("the trust map turns erasures and a slip into an error rate and limits on LLRs")
{
    trust_map trust;
    trust.put({0, 1000}, 0.01);
    trust.erase({100, 200});
    trust.add_slip({600, 0.5});
    CHECK(trust.erased(1000) == 100);
    const std::vector<llr_fade> fades = trust.release(1000);
    REQUIRE(fades.size() == 2);
    CHECK((fades[0].symbols.first == 100 && fades[0].symbols.end == 200 && fades[0].scale == 0));
    CHECK((fades[1].symbols.first == 600 && fades[1].symbols.end == 1000));
    // After a slip of even odds, a bit is wrong one time in four.
    CHECK(fades[1].limit == doctest::Approx(std::log(3.0)));
    CHECK(trust.error_estimate() == doctest::Approx(0.5 * 0.01 + 0.1 * 0.5 + 0.4 * 0.255));
}
