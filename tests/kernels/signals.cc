// SPDX-License-Identifier: GPL-3.0-or-later
#include "signals.h"

#include <algorithm>
#include <numbers>
#include <numeric>

using std::numbers::pi;

samples psk(unsigned size, double first_phase)
{
    samples points;
    for (unsigned k = 0; k < size; ++k)
        points.emplace_back(std::polar(1.0, first_phase + 2 * pi * k / size));
    if (size == 2 && first_phase == 0) // Exactly real, which has a faster search of its own.
        points[1] = -1;
    return points;
}

samples square_qam(unsigned size)
{
    const int side = int(std::lround(std::sqrt(size)));
    const float scale = std::sqrt(1.5F / float(size - 1));
    samples points;
    for (int i = 1 - side; i < side; i += 2)
        for (int q = 1 - side; q < side; q += 2)
            points.emplace_back(scale * float(i), scale * float(q));
    return points;
}

gr::mlse::trellis_code four_state_code()
{
    return {
        .inputs = 2, .next_state = {0, 2, 0, 2, 1, 3, 1, 3}, .symbols = {0, 3, 3, 0, 1, 2, 2, 1}};
}

indices encode(const gr::mlse::trellis_code& code, const indices& inputs)
{
    indices sent;
    unsigned state = 0;
    for (const unsigned input : inputs) {
        sent.push_back(code.symbols[state * code.inputs + input]);
        state = code.next_state[state * code.inputs + input];
    }
    return sent;
}

samples modulate(const samples& points, const indices& data)
{
    samples symbols;
    for (const unsigned index : data)
        symbols.push_back(points.at(index));
    return symbols;
}

samples with_unit_energy(samples taps)
{
    float energy = 0;
    for (const sample tap : taps)
        energy += std::norm(tap);
    for (sample& tap : taps)
        tap /= std::sqrt(energy);
    return taps;
}

samples convolve(const samples& symbols, const samples& pulse, unsigned sps)
{
    samples signal(symbols.size() * sps + pulse.size() - 1);
    for (std::size_t k = 0; k < symbols.size(); ++k)
        for (std::size_t lag = 0; lag < pulse.size(); ++lag)
            signal[k * sps + lag] += symbols[k] * pulse[lag];
    return signal;
}

samples root_raised_cosine()
{
    constexpr double rolloff = 0.35;
    samples pulse;
    for (int n = -8; n <= 8; ++n) {
        const double t = n / 2.0 + 1e-6, edge = 4 * rolloff * t; // Beside the removable poles.
        pulse.emplace_back(
            (std::sin(pi * t * (1 - rolloff)) + edge * std::cos(pi * t * (1 + rolloff))) /
            (pi * t * (1 - edge * edge)));
    }
    return with_unit_energy(pulse);
}

void shift(samples& signal, double frequency)
{
    for (std::size_t n = 0; n < signal.size(); ++n)
        signal[n] *= sample(std::polar(1.0, 2 * pi * frequency * double(n)));
}

std::size_t differences(std::span<const std::uint8_t> one, std::span<const std::uint8_t> other)
{
    if (one.size() != other.size())
        return std::max(one.size(), other.size());
    return std::inner_product(one.begin(), one.end(), other.begin(), std::size_t{0}, std::plus(),
                              std::not_equal_to());
}

indices source::data(std::size_t count, std::size_t alphabet)
{
    indices drawn(count);
    std::ranges::generate(drawn, [&] { return below(alphabet); });
    return drawn;
}

sample source::gaussian()
{
    return sample{d_normal(d_random), d_normal(d_random)} / std::numbers::sqrt2_v<float>;
}

samples source::channel(unsigned memory)
{
    samples taps{1};
    for (unsigned zero = 0; zero < memory; ++zero)
        taps = convolve(taps, {1, sample(std::polar(0.6, angle()))});
    return with_unit_energy(taps);
}

void source::add_noise(samples& signal, double snr_db)
{
    const auto amplitude = float(std::pow(10, -snr_db / 20));
    for (sample& value : signal)
        value += amplitude * gaussian();
}

void source::fade(samples& signal, double doppler)
{
    constexpr unsigned rays = 16;
    std::vector<std::complex<double>> gains(signal.size());
    for (unsigned ray = 0; ray < rays; ++ray) {
        const auto step = std::polar(1.0, 2 * pi * doppler * std::cos(angle()));
        auto phasor = std::polar(1 / std::sqrt(rays), angle());
        for (auto& gain : gains)
            gain += phasor *= step;
    }
    for (std::size_t n = 0; n < signal.size(); ++n)
        signal[n] *= sample(gains[n]);
}

double source::angle() { return 2 * pi * below(1U << 20U) / (1U << 20U); }
