// SPDX-License-Identifier: GPL-3.0-or-later
// The acquisition and the channel tracker, against the Cramér-Rao bound.
#include "estimate/acquisition.h"
#include "estimate/kalman_tracker.h"

#include "receiver_bench.h"

#include <doctest/doctest.h>

using namespace gr::mlse;

namespace
{

constexpr double tau = 2 * std::numbers::pi, cfo = 0.011;

/// For the frequency of so many known symbols, in cycles per symbol, squared.
double frequency_bound(double symbols, double snr_db)
{
    return 6 / (tau * tau * std::pow(symbols, 3) * std::pow(10, snr_db / 10));
}

acquired acquire(receiver_bench& bench)
{
    return acquisition(bench.signal, bench.input)
        .run({receiver_bench::start(), bench.signal.frequency_of(0.01), 0, false, {}, {}}, false);
}

} // namespace

TEST_CASE("the acquisition is near the bound for the carrier and the delay, and measures the SNR")
{
    constexpr int trials = 200;
    constexpr double training = 256;
    // The mean square bandwidth of a root raised cosine, in cycles per symbol, squared.
    constexpr double rolloff = 0.35,
                     bandwidth = 1.0 / 12 + rolloff * rolloff * (0.25 - 8 / (tau * tau));
    for (const double snr_db : {6.0, 20.0}) {
        CAPTURE(snr_db);
        double frequency = 0, delay = 0, snr = 0;
        for (int trial = 0; trial < trials; ++trial) {
            receiver_bench bench(trial, 256, 1000);
            bench.send(bench.frame(bench.random.data(1000, 4)), cfo, snr_db);
            const acquired found = acquire(bench);
            REQUIRE(found.locked);
            const channel_estimate& state = found.state;
            const double middle = state.position_of(128, state.peak());
            frequency +=
                std::pow(bench.signal.offset_of(state.sync.carrier_at(middle).slope) - cfo, 2);
            delay += std::pow((middle - double(receiver_bench::start() + 256)) / 2, 2);
            snr += 10 * std::log10(state.energy() / state.noise.power);
        }
        const double delay_bound =
            1 / (2 * tau * tau * bandwidth * training * std::pow(10, snr_db / 10));
        CHECK(frequency / trials < 1.5 * frequency_bound(training, snr_db));
        // Free taps leave the pulse's peak less sure than a known pulse would.
        CHECK(delay / trials < 4 * delay_bound);
        CHECK(snr / trials == doctest::Approx(snr_db).epsilon(0.03));
    }
}

TEST_CASE("the tracker's decisions bring the carrier near the bound for known symbols")
{
    constexpr int trials = 100;
    constexpr std::int64_t length = 1024;
    constexpr double snr_db = 15;
    double error = 0;
    for (int trial = 0; trial < trials; ++trial) {
        receiver_bench bench(trial, 128, 2000);
        bench.send(bench.frame(bench.random.data(2000, 4), with_unit_energy({1.F, {0, 0.5F}})), cfo,
                   snr_db);
        acquired found = acquire(bench);
        adaptive_equalizer equalizer(bench.signal, bench.input);
        kalman_tracker tracker(bench.signal, bench.input, found.state, equalizer);
        tracker.start(found.quality);
        for (std::int64_t next = 128; next < length;) {
            const symbol_range block{next, std::min(next + tracker.block_length(next, 1), length)};
            const symbol_window window{block.first, block.end + 32, false, 0};
            tracker.prepare(block, 1, pass::final);
            equalizer.detect(found.state, window);
            if (const fit_report report = tracker.assess(block, window); !report.retry) {
                tracker.update(block, window, report);
                next = block.end;
            }
        }
        error += std::pow(bench.signal.offset_of(found.state.sync.carrier.slope) - cfo, 2) / trials;
    }
    // Its steadiest model still allows for a slow walk of the phase, and the taps take some too.
    CHECK(error < 4 * frequency_bound(length, snr_db));
}
