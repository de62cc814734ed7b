// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded test signals, made with none of the library's code.
#pragma once

#include "trellis/detector.h"

#include <random>

using gr::mlse::sample;
using samples = std::vector<sample>;
using indices = std::vector<std::uint8_t>;

/// Constellations of unit mean power. PSK runs counter-clockwise.
samples psk(unsigned size, double first_phase = 0);
samples square_qam(unsigned size);

/// A rate-1/2 convolutional code of four states, whose outputs index four points.
gr::mlse::trellis_code four_state_code();
indices encode(const gr::mlse::trellis_code& code, const indices& inputs);

samples modulate(const samples& points, const indices& data);
samples with_unit_energy(samples taps);

/// Sends a pulse every `sps` samples, and keeps the whole tail.
samples convolve(const samples& symbols, const samples& pulse, unsigned sps = 1);

/// Two samples per symbol, with a roll-off of 0.35.
samples root_raised_cosine();

/// `frequency` is in cycles per sample.
void shift(samples& signal, double frequency);

std::size_t differences(std::span<const std::uint8_t> one, std::span<const std::uint8_t> other);

class source
{
public:
    explicit source(unsigned seed) : d_random(seed) {}

    unsigned below(unsigned limit) { return d_random() % limit; }
    indices data(std::size_t count, std::size_t alphabet);
    /// Complex Gaussian, of unit power.
    sample gaussian();
    /// Minimum phase and of unit energy, with a real and positive first tap.
    samples channel(unsigned memory);
    /// The noise is `snr_db` below unit power.
    void add_noise(samples& signal, double snr_db);
    /// Rayleigh fading of unit power; `doppler` is in cycles per sample.
    void fade(samples& signal, double doppler);

private:
    double angle();

    std::mt19937 d_random;
    std::normal_distribution<float> d_normal;
};
