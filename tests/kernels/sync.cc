// SPDX-License-Identifier: GPL-3.0-or-later
// The sync detector by its false alarms and its misses, and the loops by the Cramér-Rao bound.
#include "sync/drift_bank.h"
#include "sync/sync_detector.h"

#include "receiver_bench.h"

#include <doctest/doctest.h>

using namespace gr::mlse;

namespace
{

std::vector<correlation_peak> all_peaks(receiver_bench& bench)
{
    sync_detector detector(bench.signal);
    detector.restart(0);
    std::vector<correlation_peak> peaks;
    while (detector.scan_needs(bench.input) < bench.input.end()) {
        detector.scan(bench.input);
        while (const std::optional<correlation_peak> peak = detector.next())
            peaks.push_back(*peak);
    }
    return peaks;
}

} // namespace

TEST_CASE("on noise the sync detector keeps to its false-alarm rate")
{
    constexpr std::size_t symbols = 300'000;
    for (const std::size_t training : {16, 32, 64, 256}) {
        CAPTURE(training);
        receiver_bench bench(1, training, 100);
        bench.send(samples(2 * symbols), 0, 0);
        CHECK(double(all_peaks(bench).size()) < sync_detector::false_alarm_rate * symbols);
    }
}

TEST_CASE("the sync detector finds a training at any offset, and a weak one near the carrier")
{
    constexpr int trials = 100;
    for (const auto& [range, snr_db] : {std::pair{0.49, 6.0}, std::pair{0.02, 0.0}}) {
        CAPTURE(range);
        int found = 0;
        for (int trial = 0; trial < trials; ++trial) {
            receiver_bench bench(trial, 64, 100);
            const double cfo = range * (2.0 * trial / (trials - 1) - 1);
            bench.send(bench.frame(bench.random.data(100, 4)), cfo, snr_db);
            found += std::ranges::any_of(all_peaks(bench), [&](const correlation_peak& peak) {
                return std::abs(peak.position - receiver_bench::start()) <= 1 &&
                       std::abs(bench.signal.offset_of(peak.frequency) - cfo) < 0.01;
            });
        }
        CHECK(found >= 98);
    }
}

TEST_CASE("a bank of loops finds a steady slope as well as the bound allows, and knows its error")
{
    constexpr int trials = 400, count = 40;
    constexpr double variance = 0.01, spacing = 16, slope = 2e-3;
    const std::array<drift_model, 2> models{
        {{{0, 0, 0}, 1e-3, 0, 0}, {{1e-3, 0, 0}, 1e-3, 0, std::log(0.1)}}};
    source random(2);
    double error = 0, believed = 0;
    for (int trial = 0; trial < trials; ++trial) {
        std::vector<drift_measurement> seen;
        for (int k = 0; k < count; ++k)
            seen.push_back(
                {spacing * k,
                 slope * spacing * k + std::sqrt(2 * variance) * random.gaussian().real(),
                 variance});
        drift_bank bank;
        bank.start(models, 0, {});
        error += std::pow(bank.update(seen).slope - slope, 2) / trials;
        believed += bank.belief().covariance.p11 / trials;
    }
    const double bound = 12 * variance / (spacing * spacing * count * (count * count - 1));
    CHECK(error / bound == doctest::Approx(1).epsilon(0.2));
    CHECK(believed / bound == doctest::Approx(1).epsilon(0.2));
}

TEST_CASE("a bank of loops finds its own bandwidth")
{
    constexpr double variance = 0.01, spacing = 16;
    const std::array<drift_model, 3> models{
        {{{1e-6, 0, 0}, 0, 0, 0}, {{1e-4, 0, 0}, 0, 0, 0}, {{1e-2, 0, 0}, 0, 0, 0}}};
    source random(3);
    for (const drift_model& truth : models) {
        std::vector<drift_measurement> seen;
        for (double phase = 0; seen.size() < 200;) {
            phase += std::sqrt(2 * spacing * truth.noise.value) * random.gaussian().real();
            seen.push_back({spacing * double(seen.size()),
                            phase + std::sqrt(2 * variance) * random.gaussian().real(), variance});
        }
        drift_bank bank;
        bank.start(models, 0, {});
        bank.update(seen);
        CHECK(bank.best_model().noise.value == truth.noise.value);
    }
}
