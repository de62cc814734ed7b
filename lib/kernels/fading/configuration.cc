// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/configuration.h"

#include "core/check.h"
#include "dsp/prediction.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse::fading
{
namespace
{

constexpr unsigned max_state_bits = 16;
constexpr unsigned max_word_bits = 18;
constexpr std::size_t max_filters = 1U << 19U;
constexpr unsigned roomy_word_bits = 12; ///< A table of this size is quick to fill.

sample phasor(double cycles) { return sample(std::polar(1.0, 2 * std::numbers::pi * cycles)); }

std::optional<std::uint8_t> find_point(std::span<const sample> points, sample wanted)
{
    const auto distance = [&](sample point) { return std::norm(point - wanted); };
    const auto nearest = std::ranges::min_element(points, {}, distance);
    if (distance(*nearest) > 1e-3 * energy(points) / double(points.size()))
        return {};
    return std::uint8_t(nearest - points.begin());
}

bool has_symmetry(std::span<const sample> points, unsigned fold)
{
    return std::ranges::all_of(points, [&](sample point) {
        return find_point(points, point * phasor(1.0 / fold)).has_value();
    });
}

/// Whether a matched filter leaves less than -25 dB of ISI.
bool is_root_nyquist(std::span<const sample> pulse, unsigned sps)
{
    double interference = 0;
    for (std::size_t lag = sps; lag < pulse.size(); lag += sps) {
        complex_double sum;
        for (std::size_t i = lag; i < pulse.size(); ++i)
            sum += pulse[i] * std::conj(pulse[i - lag]);
        interference += 2 * std::norm(sum / double(energy(pulse)));
    }
    return interference < 3e-3;
}

/// How many taps from `tap` on hold no more than `allowed` energy.
std::size_t faint_taps(auto tap, double allowed)
{
    std::size_t count = 0;
    double sum = std::norm(*tap);
    while (sum <= allowed) {
        sum += std::norm(*++tap);
        ++count;
    }
    return count;
}

/// The mean energy per symbol, with the tone that a constellation's mean sends.
double symbol_energy(std::span<const sample> points, std::span<const sample> pulse, unsigned sps)
{
    const auto count = double(points.size());
    const double tone = std::norm(std::reduce(points.begin(), points.end())) / (count * count);
    std::vector<sample> folded(sps);
    for (std::size_t i = 0; i < pulse.size(); ++i)
        folded[i % sps] += pulse[i];
    return (energy(points) / count - tone) * energy(pulse) + tone * energy(folded);
}

void scale(std::vector<sample>& values, double factor)
{
    for (sample& v : values)
        v *= float(factor);
}

} // namespace

configuration::configuration(asa_config config)
    : given(std::move(config)), alphabet(given.constellation.size()),
      bits(std::bit_width(alphabet - 1))
{
    read_points();
    read_pilots();
    read_channel();
    read_pulse();
    choose_order();
    choose_states();
    require(one_predictor || given.format.kind != output_kind::equalized,
            "output='equalized' needs PSK on flat fading, with pruning 'threshold' or 'none'");
}

unsigned configuration::word_digits(unsigned prediction_order) const
{
    const std::size_t reach = path_powers.size() + pulse.size() + prediction_order - 2;
    return reach / sps + (psk ? 0 : 1);
}

void configuration::read_points()
{
    const std::vector<sample>& points = given.constellation;
    check_constellation(points);
    require(alphabet <= 16, "constellation must have at most 16 points for fast fading, not " +
                                std::to_string(alphabet));
    check_range(given.rotation, -2 * std::numbers::pi, 2 * std::numbers::pi, "rotation");
    psk = has_symmetry(points, alphabet);
    for (unsigned fold = 2; fold < alphabet; ++fold)
        require(psk || !has_symmetry(points, fold),
                "constellation must be PSK, or points such as [1, 1j] that no rotation maps onto "
                "themselves: fading hides the phase, and these points have no phase step to send");
    for (unsigned digit = 0; digit < alphabet; ++digit) {
        const sample step = phasor(double(digit) / alphabet);
        digit_values.push_back(psk ? step : points[digit]);
        index_of_symbol.push_back(psk ? find_point(points, points[0] * step).value_or(0) : digit);
    }
}

void configuration::read_pilots()
{
    check_range(given.pilot_spacing, 2, 1U << 20U, "pilot_spacing");
    for (const sample pilot : given.pilots) {
        const auto index = std::isfinite(std::norm(pilot)) ? find_point(given.constellation, pilot)
                                                           : std::optional<std::uint8_t>();
        if (!index)
            throw std::invalid_argument("pilots must be points of the constellation, on its scale, "
                                        "but pilot " +
                                        std::to_string(pilot_symbols.size()) + " is not");
        pilot_symbols.push_back(std::ranges::find(index_of_symbol, *index) -
                                index_of_symbol.begin());
    }
}

void configuration::read_channel()
{
    check_range(given.antennas, 1, 16, "antennas");
    check_range(given.doppler.value_or(0), 0, 0.5, "doppler, in cycles per symbol,");
    check_range(given.snr_db.value_or(0), -20, 200, "snr_db");
    check_range(given.k_factor, 0, 1e6, "k_factor");
    check_range(given.los_doppler, -0.5, 0.5, "los_doppler, in cycles per symbol,");
    // A larger offset of PSK is a smaller one with other phase steps.
    check_range(given.max_cfo, 0, psk ? 0.5 / alphabet : 0.25, "max_cfo, in cycles per symbol,");

    path_powers.assign(given.delay_profile.begin(), given.delay_profile.end());
    if (path_powers.empty())
        path_powers = {1};
    for (const double power : path_powers)
        check_range(power, 0, 1e30, "each power in delay_profile (linear, not dB)");
    const double total = std::reduce(path_powers.begin(), path_powers.end());
    require(total > 0, "delay_profile must not be all zero");
    for (double& power : path_powers)
        power /= total;
    while (path_powers.back() == 0)
        path_powers.pop_back();
    for (; path_powers.front() == 0; ++skipped)
        path_powers.erase(path_powers.begin());
}

void configuration::read_pulse()
{
    check_range(given.sps, 1, 64, "sps");
    require(given.sps == 1 || !given.pulse.empty(),
            "pulse must hold the transmitter's pulse when sps is more than 1");
    pulse = given.pulse.empty() ? std::vector<sample>{1} : given.pulse;
    check_sequence(pulse, "pulse");
    check_range(double(pulse.size()), 1, 4096, "the length of pulse");

    const bool no_isi = path_powers.size() == 1 && is_root_nyquist(pulse, given.sps);
    one_predictor = no_isi && psk && !adaptive_margin();
    if (one_predictor || (no_isi && pulse.size() > 2 * given.sps)) {
        scale(pulse, 1 / std::sqrt(energy(pulse)));
        if (given.sps > 1 || pulse.size() > 1)
            matched_filter = pulse;
        pulse = {1};
    } else {
        sps = given.sps;
        trim_pulse();
    }
    scale(pulse, 1 / std::sqrt(symbol_energy(digit_values, pulse, sps)));
}

/// Each symbol of a pulse's faint ends would multiply the work by the size of the alphabet.
void configuration::trim_pulse()
{
    const double whole = energy(pulse), faint = 1e-3 * whole;
    const std::size_t head = faint_taps(pulse.begin(), faint);
    pulse.resize(pulse.size() - faint_taps(pulse.rbegin(), faint));
    pulse.erase(pulse.begin(), pulse.begin() + std::ptrdiff_t(head));
    skipped += head;
    leakage = (1 - energy(pulse) / whole) / sps;
}

void configuration::choose_order()
{
    if (given.order) {
        check_range(*given.order, 1, max_order, "order");
        order = *given.order;
    } else if (one_predictor) {
        order = max_order;
    } else {
        order = std::clamp(3 * sps, 6U, max_order - 1);
        while (order > 2 && bits * word_digits(order) > roomy_word_bits)
            --order;
    }
    require(one_predictor || bits * word_digits(order) <= max_word_bits,
            "the pulse, delay_profile and order span " + std::to_string(word_digits(order)) +
                " symbols, and this constellation allows " + std::to_string(max_word_bits / bits) +
                ": shorten one of them");
    require(one_predictor || mask(word_digits(order)) * sps < max_filters,
            "the pulse and delay_profile need too many filters at this sps: decimate the input");
}

void configuration::choose_states()
{
    const bool full = given.pruning == pruning_rule::none;
    const auto whole_state = [&](unsigned of) { return std::max(word_digits(of), 1U) - 1; };
    if (given.memory)
        memory = *given.memory;
    else if (one_predictor)
        memory = std::min(order - 1, full ? 2 : bits > 2 ? 3U : 4U);
    else
        memory = whole_state(given.pruning == pruning_rule::asa_df ? std::min(order, 2U) : order);

    // With pilots, the state of PSK also holds the newest symbol. LLRs need every branch kept.
    const unsigned extra = psk && !differential() ? 1 : 0;
    const unsigned most = max_state_bits / bits - extra - (soft() && full ? 1 : 0);
    if (!given.memory && !full)
        memory = std::min(memory, most);
    require(memory <= most, "a memory of " + std::to_string(memory) +
                                " symbols needs too many states: make memory " +
                                std::to_string(most) + " or less, or use pruning='threshold'");

    check_range(given.threshold.value_or(1), 1e-3, 1e6, "threshold");
    check_range(given.max_survivors.value_or(1), 1, 4096, "max_survivors");
    const unsigned usual = one_predictor ? 16 : 64;
    max_survivors = given.max_survivors.value_or(full ? 1U << max_state_bits : usual);
}

} // namespace gr::mlse::fading
