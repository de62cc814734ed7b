// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/band_search.h"

#include "dsp/pulses.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "sync/blind_equalizer.h"
#include "sync/spectrum.h"

#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

constexpr double tau = 2 * std::numbers::pi;
constexpr double widest_clock = 0.012;
/// White noise passes a gain of 1 + this / sqrt(symbols) in about one window of 1000.
constexpr double least_prominence = 2.2;
/// A band that passes this share of the strongest's power is worth a try too.
constexpr double rival_share = 0.8;
/// A line of the clock with this score is right, as a rule.
constexpr double sure_clock = 12;

bool alternates_axes(const signal_model& signal)
{
    return signal.constellation.real && std::abs(std::cos(signal.config.rotation)) < 1e-3;
}

} // namespace

pulse_guess::pulse_guess(std::vector<float> shape, std::int64_t sps)
    : taps(std::move(shape)), power(resolution * sps)
{
    for (std::size_t b = 0; b < power.size(); ++b) {
        std::complex<double> sum;
        for (std::size_t n = 0; n < taps.size(); ++n)
            sum += double(taps[n]) * std::polar(1.0, tau * double(b * n) / double(power.size()));
        power[b] = float(std::norm(sum));
    }
}

std::vector<pulse_guess> pulse_guesses(const signal_model& signal)
{
    const receiver_config& config = signal.config;
    std::vector<pulse_guess> pulses{{signal.shapes[0], signal.sps}};
    if (signal.sps == 1 || !config.pulse.empty() || config.staggered)
        return pulses;
    // Offset QPSK and MSK, which are sent as wide pulses on each axis in turn; and biphase.
    const auto wide = [](double t) { return root_raised_cosine(t / 2, 0.7); };
    const auto biphase = [](double t) {
        return root_raised_cosine(2 * t + 0.5, 0.3) - root_raised_cosine(2 * t - 0.5, 0.3);
    };
    if (alternates_axes(signal))
        pulses.emplace_back(sampled_pulse(wide, signal.sps, 5), signal.sps);
    else if (signal.constellation.real && config.rotation == 0 && config.sps >= 3)
        pulses.emplace_back(sampled_pulse(biphase, signal.sps, 3), signal.sps);
    return pulses;
}

band_search::band_search(const signal_model& signal, std::span<const pulse_guess> pulses,
                         std::int64_t length)
    : d_signal(signal), d_pulses(pulses), d_length(length), d_fft(length * signal.sps),
      d_fine_fft(length * fine), d_line_fft(2 * length)
{
    const auto size = std::int64_t(d_fft.size());
    for (const pulse_guess& pulse : pulses) {
        std::ranges::fill(d_fft.in(), sample{});
        for (std::int64_t n = std::ssize(pulse.taps) / 2; const float tap : pulse.taps)
            d_fft.in()[wrapped(n--, size)] += tap;
        const std::span<const sample> response = d_fft.forward();
        d_responses.emplace_back(response.begin(), response.end());
    }
}

bool band_search::load(sampler& source, sync_state& sync)
{
    for (sync.narrow = false;; sync.narrow = true) {
        sync_state plain = sync;
        plain.gain = 1;
        plain.limit = tuned_to(0).limit;
        const std::span<const sample> seen = source.read(plain, 0, std::int64_t(d_fft.size()));
        const float power = spread_about(seen, sync.leakage) / float(d_length);
        if (!(power > 1e-34F))
            return false;
        sync.gain = 1 / std::sqrt(power);
        sync.limit = sync_state{}.limit;
        offset_and_scale(seen, d_fft.in().data(), {}, sync.gain, sync.limit);
        const std::span<const sample> spectrum = d_fft.forward();
        d_spectrum.assign(spectrum.begin(), spectrum.end());
        // A biphase signal is weak in the middle and strong at both edges. A neighbour is at one.
        const std::size_t eighth = spectrum.size() / 8;
        const float upper = energy(spectrum.subspan(3 * eighth, eighth)),
                    lower = energy(spectrum.subspan(4 * eighth, eighth));
        const bool may_be_biphase = d_pulses.size() > 1 && !alternates_axes(d_signal) &&
                                    std::max(upper, lower) < 3 * std::min(upper, lower);
        if (sync.narrow || may_be_biphase || !has_strong_neighbour(d_signal, spectrum))
            break;
    }
    // Each band is centred on its frequency.
    const std::size_t width = d_length / pulse_guess::resolution;
    d_bands.resize(d_spectrum.size() / width);
    energies(std::span(d_spectrum).subspan(width / 2, d_spectrum.size() - width), width,
             &d_bands[1]);
    d_bands[0] = energy(std::span(d_spectrum).first(width / 2)) +
                 energy(std::span(d_spectrum).last(width / 2));
    return true;
}

std::vector<band> band_search::bands(double low, double high) const
{
    if (d_signal.sps == 1)
        return {{d_pulses.data(), 0, 1}};
    const std::int64_t count = std::ssize(d_bands), resolution = pulse_guess::resolution;
    const double total = std::reduce(d_bands.begin(), d_bands.end()),
                 least = 1 + least_prominence / std::sqrt(double(d_length));
    std::vector<band> found;
    for (const pulse_guess& pulse : d_pulses) {
        const auto band_at = [&](std::int64_t shift) {
            float passed = 0;
            for (std::int64_t b = 0; b < count; ++b)
                passed += pulse.power[b] * d_bands[wrapped(b + shift, count)];
            return band{&pulse, double(shift) / double(resolution), passed / total};
        };
        const std::int64_t first = std::lround(low * double(resolution)),
                           last = std::lround(high * double(resolution));
        band best = band_at(first);
        for (std::int64_t shift = first + 1; shift <= last; ++shift)
            best = std::max(best, band_at(shift),
                            [](const band& a, const band& b) { return a.gain < b.gain; });
        if (best.gain < least)
            continue;
        // An echo tilts the spectrum, so the strongest band may be beside the signal's own.
        const std::int64_t centre = std::lround(best.offset * double(resolution));
        if (const band central = band_at(0);
            std::abs(centre) > 0 && first <= 0 && last >= 0 && central.gain > least)
            found.push_back({&pulse, 0, std::abs(centre) > 1 ? central.gain : best.gain});
        if (std::abs(centre) != 1 || found.empty())
            found.push_back(best);
        for (const std::int64_t shift : {centre - 3, centre + 3})
            if (std::abs(shift) > 1 && shift >= first && shift <= last &&
                band_at(shift).gain > rival_share * best.gain)
                found.push_back(band_at(shift));
    }
    std::ranges::sort(found, std::greater(), &band::gain);
    return found;
}

std::optional<double> band_search::tone() const
{
    constexpr float least_share = 0.15F;
    const float enough = least_share * std::reduce(d_bands.begin(), d_bands.end());
    if (std::ranges::max(d_bands) < enough)
        return {};
    const std::int64_t size = std::ssize(d_spectrum);
    const std::int64_t peak =
        std::ranges::max_element(d_spectrum, {}, [](sample bin) { return std::norm(bin); }) -
        d_spectrum.begin();
    const sample below = d_spectrum[wrapped(peak - 1, size)], here = d_spectrum[peak],
                 above = d_spectrum[wrapped(peak + 1, size)];
    if (std::norm(here) + std::max(std::norm(below), std::norm(above)) < enough)
        return {};
    // Jacobsen's interpolation between bins.
    const float between = ((below - above) / (2.F * here - below - above)).real();
    return std::remainder(tau * (double(peak) + between) / double(size), tau);
}

float band_search::select(const band& chosen, symbol_clock& nominal)
{
    const std::int64_t size = std::ssize(d_spectrum),
                       shift = std::llround(chosen.offset * double(d_length));
    const std::vector<sample>& response = d_responses[chosen.pulse - d_pulses.data()];
    const std::span<sample> in = d_fine_fft.in();
    std::ranges::fill(in, sample{});
    for (std::int64_t f = -size / 2; f < size / 2; ++f)
        in[wrapped(f, std::ssize(in))] =
            d_spectrum[wrapped(f + shift, size)] * response[wrapped(f, size)];
    const std::span<const sample> filtered = d_fine_fft.inverse();
    d_filtered.assign(filtered.begin(), filtered.end());
    normalize(d_filtered);

    float least = std::numeric_limits<float>::max();
    d_phase.resize(d_length);
    for (std::int64_t phase = 0; phase < (d_signal.sps > 1 ? fine : 1); ++phase) {
        pick(&d_filtered[phase], fine, d_phase);
        normalize(d_phase);
        if (const float found = kurtosis(d_phase); found < least) {
            least = found;
            nominal = {double(phase) / fine, 1, 0};
        }
    }
    return least;
}

std::vector<symbol_clock> band_search::clocks()
{
    if (d_signal.sps == 1)
        return {};
    return alternates_axes(d_signal) ? clock_from_square() : clocks_from_envelope();
}

/// The squared magnitude has a line at the symbol rate (Oerder and Meyr, 1988).
std::vector<symbol_clock> band_search::clocks_from_envelope()
{
    d_power.assign(d_filtered.size(), 0);
    add_powers(d_filtered, d_power.data());
    for (std::int64_t k = 0; k < d_length; ++k) {
        const float* p = &d_power[fine * k];
        d_line_fft.in()[k] = {p[0] - p[2], p[3] - p[1]};
    }
    const std::span<const sample> lines = d_line_fft.forward();
    const std::int64_t size = std::ssize(lines),
                       most = std::int64_t(widest_clock * double(size)) + 1,
                       beside = std::max<std::int64_t>(2 * most, 16);
    const auto at = [&](std::int64_t bin) { return std::norm(lines[wrapped(bin, size)]); };
    const double chance =
        (energy(lines.first(beside)) + energy(lines.last(beside))) / double(2 * beside) + 1e-20;
    std::vector<symbol_clock> found;
    for (std::int64_t bin = -most; bin <= most; ++bin) {
        if (at(bin) < at(bin - 1) || at(bin) <= at(bin + 1))
            continue;
        const double between =
            (at(bin + 1) - at(bin - 1)) / (2 * (2 * at(bin) - at(bin - 1) - at(bin + 1)));
        const double error = (double(bin) + between) / double(size),
                     middle = double(d_length - 1) / 2;
        // At the middle, the line's phase is that of a symbol this far off the nominal grid.
        const double late =
            -std::arg(lines[wrapped(bin, size)]) / tau - double(bin) / double(size) * middle;
        const double delay = middle + 0.5 + std::remainder(late - middle - 0.5, 1.0),
                     rate = 1 / (1 + error);
        found.push_back({delay - std::floor(delay / rate) * rate, rate, at(bin) / chance});
    }
    std::ranges::sort(found, std::greater(), &symbol_clock::score);
    found.resize(std::min<std::size_t>(found.size(), !found.empty() && found[0].score > sure_clock
                                                         ? 1
                                                     : d_length > 512 ? 3
                                                                      : 1));
    return found;
}

/// On alternating axes the envelope may be constant, but the square has two lines a symbol rate
/// apart.
std::vector<symbol_clock> band_search::clock_from_square()
{
    multiply(d_filtered, d_filtered.data(), d_fine_fft.in().data());
    const std::span<const sample> lines = d_fine_fft.forward();
    const std::int64_t size = std::ssize(lines),
                       most = std::int64_t(widest_clock * double(d_length)) + 1;
    const auto at = [&](std::int64_t bin) { return lines[wrapped(bin, size)]; };
    const auto strongest = [&](std::int64_t first, std::int64_t last) {
        std::int64_t best = first;
        for (std::int64_t bin = first; bin <= last; ++bin)
            best = std::norm(at(bin)) > std::norm(at(best)) ? bin : best;
        return best;
    };
    std::int64_t low = strongest(-d_length, d_length), high = low;
    const std::int64_t below = strongest(low - d_length - most, low - d_length + most),
                       above = strongest(low + d_length - most, low + d_length + most);
    if (std::norm(at(below)) > std::norm(at(above)))
        low = below;
    else
        high = above;
    const auto between = [&](std::int64_t bin) {
        const float share =
            ((at(bin - 1) - at(bin + 1)) / (2.F * at(bin) - at(bin - 1) - at(bin + 1))).real();
        return std::abs(share) < 0.7F ? share : 0;
    };
    const auto length = double(d_length);
    const double cycles = double(high - low) + between(high) - between(low), rate = length / cycles;
    // A bin's phase is that of its line at the middle, less half a turn for each bin.
    const double at_middle = std::arg(at(high) * std::conj(at(low))) / tau + double(high - low) / 2;
    const double delay = length / 2 - std::remainder(at_middle, 1.0);
    return {{delay - std::floor(delay / rate) * rate, rate,
             std::min(std::norm(at(low)), std::norm(at(high))) * length / energy(lines)}};
}

} // namespace gr::mlse
