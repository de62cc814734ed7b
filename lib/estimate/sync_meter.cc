// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/sync_meter.h"

#include "dsp/angle.h"
#include "dsp/pulses.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

/// Below this SNR, the angle of a group's sum has errors that are far from Gaussian.
constexpr double least_group_snr = 5;

/// The position of the middle of some samples of a block.
double middle_of(const sample_block& block, const channel_estimate& estimate, std::size_t first,
                 std::size_t end)
{
    end = std::min(end, block.samples().size());
    return estimate.position_of(block.first(), double(first + end - 1) / 2);
}

} // namespace

sync_errors& sync_meter::measure(sample_block& block, channel_estimate& estimate,
                                 const conditions& given)
{
    d_errors.phase.clear();
    d_errors.delay.clear();
    d_amplitude = {};
    if (block.count() <= 0)
        return d_errors;
    std::int64_t group = given.group;
    while (double(group) * estimate.energy() < least_group_snr * given.noise &&
           4 * group <= block.count())
        group *= 2;
    const std::size_t size = group * estimate.sps,
                      count = (block.samples().size() + size - 1) / size;
    const std::span<sample> model = at_least(d_model, block.samples().size());
    subtract(block.samples(), block.residual().data(), nullptr, model.data());
    d_energy.resize(count);
    d_along_model.resize(count);
    energies(model, size, d_energy.data());
    group_inners(block.residual(), model.data(), size, d_along_model.data());
    if (!estimate.real_input)
        measure_phase(block, estimate, given, size);
    if (estimate.sps > 1 && given.delay)
        measure_delay(block, estimate, given, size);
    return d_errors;
}

void sync_meter::measure_phase(const sample_block& block, const channel_estimate& estimate,
                               const conditions& given, std::size_t size)
{
    const double row_energy = estimate.energy() / double(estimate.sps), floor = 1e-3 * row_energy;
    const auto sps = double(estimate.sps), groups = double(d_energy.size());
    double last_gain = 0, weights = 0, sum = 0, squares = 0;
    for (std::size_t g = 0; g < d_energy.size(); ++g) {
        const double position = middle_of(block, estimate, g * size, (g + 1) * size),
                     energy = d_energy[g] + floor;
        const sample match = d_along_model[g] + float(energy);
        const double gain = std::sqrt(std::norm(match)) / energy;
        // Soft decisions shrink the error and its noise alike, by their efficiency.
        const double information =
            given.efficiency < 1 ? given.efficiency * row_energy *
                                       double(std::min(size, block.samples().size() - g * size))
                                 : energy * std::clamp(gain, 0.1, 1.0);
        const double error = given.efficiency < 1 ? match.imag() / information : small_angle(match);
        double detail = 0;
        if (estimate.sync.detail)
            for (const double part : {-0.375, -0.125, 0.125, 0.375})
                detail += estimate.sync.detail_at(position + part * double(size)) / 4;
        d_errors.phase.push_back({position / sps, error + detail,
                                  given.noise / (2 * information) + groups * given.tap_error});
        if (g > 0)
            d_amplitude.jitter_noise += 2 * std::pow(gain - last_gain, 2) /
                                        (1 / energy + 1 / (d_energy[g - 1] + floor)) / (groups - 1);
        last_gain = gain;
        weights += energy;
        sum += energy * gain;
        squares += energy * gain * gain;
    }
    d_amplitude.groups = groups - 1;
    d_amplitude.spread = (squares - sum * sum / weights) / weights;
    d_amplitude.spread_noise = 2 * d_amplitude.spread * weights / std::max(groups - 1, 1.0);
}

void sync_meter::measure_delay(sample_block& block, channel_estimate& estimate,
                               const conditions& given, std::size_t size)
{
    differentiate(estimate.taps, d_slope_taps);
    const std::size_t all = block.samples().size();
    if (given.gradient.empty()) {
        block.synthesize(estimate, d_slope_taps, d_slope);
        d_steepness.resize(d_energy.size());
        d_along_slope.resize(d_energy.size());
        d_overlap.resize(d_energy.size());
        energies(d_slope, size, d_steepness.data());
        group_inners(block.residual(), d_slope.data(), size, d_along_slope.data());
        group_inners(std::span(d_model).first(all), d_slope.data(), size, d_overlap.data());
    } else { // One group, whose symbols are taken to be white.
        size = all;
        d_energy = {std::reduce(d_energy.begin(), d_energy.end())};
        const auto symbols = float(d_energy[0] / estimate.energy());
        d_along_model = {inner(given.gradient, estimate.taps.data())};
        d_steepness = {symbols * energy(d_slope_taps)};
        d_along_slope = {inner(given.gradient, d_slope_taps.data())};
        d_overlap = {symbols * inner(estimate.taps, d_slope_taps.data())};
    }

    const std::size_t count = d_energy.size();
    const double usual_steepness = energy(d_slope_taps);
    const std::size_t joined = count > 12 ? 4 : count > 4 ? 2 : 1;
    for (std::size_t first = 0; first < count; first += joined) {
        double along = 0, steepness = 1e-3 * estimate.energy();
        for (std::size_t g = first; g < std::min(first + joined, count); ++g) {
            // What an error of gain and phase would explain is no evidence of a delay.
            const float inverse = 1 / (d_energy[g] + 1e-9F);
            const sample gain = 1.F + d_along_model[g] * inverse,
                         rest = d_along_slope[g] - d_along_model[g] * d_overlap[g] * inverse;
            along += (rest * std::conj(gain)).real() / std::max(std::norm(gain), 0.5F);
            steepness += std::max(d_steepness[g] - std::norm(d_overlap[g]) * inverse, 0.F);
        }
        // A run of one symbol has no slope but what the taps' errors give it.
        constexpr double least_steepness = 0.05;
        const std::size_t samples = std::min((first + joined) * size, all) - first * size;
        if (steepness * double(estimate.sps) < least_steepness * double(samples) * usual_steepness)
            continue;
        // Wrong decisions hide a delay less than they do a turn.
        const double efficiency = std::sqrt(given.efficiency), most = 0.4 * double(estimate.sps);
        const double groups = double(count) / double(joined), sps = double(estimate.sps);
        d_errors.delay.push_back(
            {middle_of(block, estimate, first * size, (first + joined) * size) / sps,
             std::clamp(-along / (steepness * efficiency), -most, most),
             given.noise / (steepness * efficiency * (estimate.real_input ? 1 : 2)) +
                 groups * given.tap_error * sps * sps / typical_bandwidth});
    }
}

double sync_mismatch(const sync_state& one, const sync_state& other, symbol_range rows,
                     std::int64_t sps)
{
    const int points = one.detail || other.detail ? 16 : 4;
    double sum = 0;
    for (int i = 0; i < points; ++i) {
        const double index =
            (double(rows.first) + (i + 0.5) / points * double(rows.size())) * double(sps);
        const double at = one.position_of(index),
                     delay = (other.position_of(index) - at) / double(sps);
        const double turn = std::remainder(other.carrier_at(at).value + other.detail_at(at) -
                                               one.carrier_at(at).value - one.detail_at(at),
                                           2 * std::numbers::pi);
        sum += turn * turn + typical_bandwidth * delay * delay;
    }
    return sum / points;
}

} // namespace gr::mlse
