// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/configuration.h"

#include "core/check.h"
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
/// A point may be this far from its place, squared and at unit power: two decimals suffice.
constexpr double point_tolerance = 1e-3;
constexpr unsigned max_alphabet_without_pilots = 16;
/// The work of a selective search grows as the square of the points.
constexpr unsigned max_selective_alphabet = 16;

sample phasor(double cycles) { return sample(std::polar(1.0, 2 * std::numbers::pi * cycles)); }

std::optional<std::uint8_t> find_point(std::span<const sample> points, sample wanted)
{
    const auto distance = [&](sample point) { return std::norm(point - wanted); };
    const auto nearest = std::ranges::min_element(points, {}, distance);
    if (distance(*nearest) > point_tolerance * energy(points) / double(points.size()))
        return {};
    return std::uint8_t(nearest - points.begin());
}

bool has_symmetry(std::span<const sample> points, unsigned fold)
{
    return std::ranges::all_of(points, [&](sample point) {
        return find_point(points, point * phasor(1.0 / fold)).has_value();
    });
}

/// The most rotations that map the points onto themselves, in orbits of equal size.
unsigned largest_fold(std::span<const sample> points)
{
    auto fold = unsigned(points.size());
    while (points.size() % fold != 0 || !has_symmetry(points, fold))
        --fold;
    return fold;
}

spectrum_shape parse_spectrum(const std::string& name)
{
    if (name == "jakes")
        return spectrum_shape::jakes;
    if (name == "flat")
        return spectrum_shape::flat;
    require(name == "gaussian",
            "doppler_spectrum must be 'jakes', 'flat' or 'gaussian', not '" + name + "'");
    return spectrum_shape::gaussian;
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
    require(one_predictor() || given.format.kind != output_kind::equalized,
            "output='equalized' needs PSK on flat fading, with pruning 'threshold' or 'none'");
    if (follows_clock() && given.delay_profile.empty() && !given.order &&
        alphabet <= max_selective_alphabet && given.pruning == pruning_rule::threshold &&
        given.format.kind != output_kind::equalized) {
        selective = std::make_shared<configuration>(*this);
        selective->become_selective();
        selective->choose_states();
    }
}

void configuration::update(const asa_config& config)
{
    given = configuration(config).given;
    if (selective)
        selective->given = given;
}

unsigned configuration::word_digits(unsigned prediction_order) const
{
    return (rays[0].pulse.size() + prediction_order - 1) / sps + (psk() ? 0 : 1);
}

void configuration::read_points()
{
    const std::vector<sample>& points = given.constellation;
    check_constellation(points);
    require(alphabet <= (given.pilots.empty() ? max_alphabet_without_pilots : max_alphabet),
            "constellation must have at most 16 points for fast fading, or 64 with pilots, not " +
                std::to_string(alphabet));
    check_range(given.rotation, -2 * std::numbers::pi, 2 * std::numbers::pi, "rotation");
    fold = largest_fold(points);
    for (unsigned turns = 2; turns < alphabet; ++turns)
        require(psk() || !given.pilots.empty() || !has_symmetry(points, turns),
                "constellation must be PSK, or points such as [1, 1j] that no rotation maps onto "
                "themselves, unless there are pilots: fading hides the phase, and these points "
                "have no phase step to send");
    for (unsigned index = 0; index < alphabet && digit_values.size() < alphabet; ++index) {
        if (std::ranges::count(index_of_symbol, index) > 0)
            continue;
        for (unsigned phase = 0; phase < fold; ++phase) {
            const sample step = phasor(double(phase) / fold), point = points[index] * step;
            digit_steps.push_back(step);
            digit_values.push_back(psk() ? step : point);
            index_of_symbol.push_back(phase == 0 ? index : find_point(points, point).value_or(0));
        }
    }
    for (unsigned symbol = 0; symbol < alphabet; ++symbol)
        for (unsigned digit = 0; digit < alphabet; ++digit)
            successors.push_back(digit - digit % fold + (symbol + digit) % fold);
}

void configuration::read_pilots()
{
    check_range(given.pilot_spacing, 2, 1U << 20U, "pilot_spacing");
    for (const sample pilot : given.pilots) {
        const auto index = std::isfinite(std::norm(pilot)) ? find_point(given.constellation, pilot)
                                                           : std::optional<std::uint8_t>();
        const auto symbol = std::ranges::find(index_of_symbol, index);
        if (symbol == index_of_symbol.end())
            throw std::invalid_argument("pilots must be points of the constellation, on its scale, "
                                        "but pilot " +
                                        std::to_string(pilot_symbols.size()) + " is not");
        pilot_symbols.push_back(symbol - index_of_symbol.begin());
    }
}

void configuration::read_channel()
{
    check_range(given.antennas, 1, max_antennas, "antennas");
    check_range(given.doppler.value_or(0), 0, 0.5, "doppler, in cycles per symbol,");
    check_range(given.snr_db.value_or(0), -20, 200, "snr_db");
    check_range(given.k_factor, 0, 1e6, "k_factor");
    check_range(given.los_doppler, -0.5, 0.5, "los_doppler, in cycles per symbol,");
    // A larger offset is a smaller one with other phase steps.
    check_range(given.max_cfo, 0, 0.5 / std::max(fold, 2U), "max_cfo, in cycles per symbol,");
    spectrum = parse_spectrum(given.doppler_spectrum);
}

void configuration::choose_order()
{
    if (given.order) {
        check_range(*given.order, 1, max_order, "order");
        order = *given.order;
    } else if (kind != metric_kind::table) {
        order = max_order;
    } else {
        // The paper's longest filters have order 6. Under a fixed margin, longer ones cost little.
        const unsigned usual = given.pruning == pruning_rule::threshold ? 10 : 6;
        order = std::clamp(3 * sps, usual, max_order - 1);
        while (order > 2 && bits * word_digits(order) > roomy_word_bits)
            --order;
    }
    if (kind != metric_kind::table)
        return;
    require(bits * word_digits(order) <= max_word_bits,
            "the pulse, delay_profile and order span " + std::to_string(word_digits(order)) +
                " symbols, and this constellation allows " + std::to_string(max_word_bits / bits) +
                ": shorten one of them");
    require(mask(word_digits(order)) * sps < max_filters,
            "the pulse and delay_profile need too many filters at this sps: decimate the input");
}

void configuration::choose_states()
{
    const bool full = given.pruning == pruning_rule::none;
    const auto whole_state = [&](unsigned of) { return std::max(word_digits(of), 1U) - 1; };
    if (given.memory)
        memory = *given.memory;
    else if (one_predictor())
        memory = std::min(order - 1, full ? 2 : bits > 2 ? 3U : 4U);
    else if (kind == metric_kind::kalman)
        memory = roomy_word_bits / bits;
    else
        memory = whole_state(given.pruning == pruning_rule::asa_df ? std::min(order, 2U) : order);

    // With pilots, the state also holds the newest symbol. LLRs need every branch kept.
    const unsigned extra = symmetric() && !differential() ? 1 : 0;
    const unsigned most = max_state_bits / bits - extra - (soft() && full ? 1 : 0);
    if (!given.memory && !full)
        memory = std::min(memory, most);
    require(memory <= most, "a memory of " + std::to_string(memory) +
                                " symbols needs too many states: make memory " +
                                std::to_string(most) + " or less, or use pruning='threshold'");

    check_range(given.threshold.value_or(1), 1e-3, 1e6, "threshold");
    check_range(given.max_survivors.value_or(1), 1, 4096, "max_survivors");
    // A pulse's faint start leaves the newest symbol open, which takes a path for each point.
    const unsigned usual = one_predictor() ? 16 : learns_profile() ? 16 * alphabet : 64;
    max_survivors = given.max_survivors.value_or(full ? 1U << max_state_bits : usual);
}

sample configuration::dc_gain() const
{
    constexpr float least = 0.1F; // The filter has unit energy, so this is 20 dB down.
    const sample sum = std::reduce(matched_filter.begin(), matched_filter.end());
    return std::abs(sum) > least ? std::conj(sum) : 1;
}

} // namespace gr::mlse::fading
