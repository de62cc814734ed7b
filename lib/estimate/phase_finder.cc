// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/phase_finder.h"

#include "dsp/vector_ops.h"
#include "trellis/model.h"

#include <bit>

namespace gr::mlse
{
namespace
{
/// The share by which a shorter memory may add to the noise. With none, the search is far cheaper.
constexpr double tolerated_loss = 0.06;
/// Deviations of the noise to a decision boundary, under which a search of a few paths is lost.
constexpr double least_sigmas = 1.3;
} // namespace

phase_finder::phase_finder(const signal_model& signal, sampler& source, soft_slicer& slicer)
    : d_signal(signal), d_source(source), d_search(signal.constellation, slicer)
{
}

// Backward, the search runs on the signal's mirror image in time.
void phase_finder::design(const channel_estimate& estimate, int direction)
{
    const double noise = estimate.noise.whitened_power;
    if (direction == d_designed_direction &&
        distance_squared(estimate.taps, d_designed_taps) < 0.03 * estimate.noise.in_band &&
        std::abs(std::log(noise / d_designed_noise)) < 0.2)
        return;
    d_designed_direction = direction;
    d_designed_noise = noise;
    d_pulse = d_designed_taps = estimate.taps;
    d_whitener = estimate.noise.whitener;
    for (std::vector<sample>* response : {&d_pulse, &d_whitener}) {
        rotate(*response, 0, -d_signal.config.rotation / double(estimate.sps));
        if (direction < 0)
            std::ranges::reverse(*response);
    }
    // Real symbols get the complex design too, since the phase shows in what the other one drops.
    const channel_description channel{d_pulse,
                                      unsigned(estimate.sps),
                                      d_whitener,
                                      {},
                                      false,
                                      noise,
                                      2e-3 * d_signal.constellation.gap_squared};
    const auto longest = unsigned(std::min<std::int64_t>(estimate.span(), max_channel_memory));
    std::size_t grid = std::bit_ceil(std::size_t(std::max<std::int64_t>(64, 3 * estimate.span())));
    do {
        d_designer.analyse(channel, longest, grid);
        d_designer.design(d_designer.needed_memory(tolerated_loss), observation::whitened, 0.02,
                          d_design);
    } while (d_design.wraps && (grid *= 2) <= std::size_t(8 * estimate.span()));
    d_filter.set(d_design.filter, unsigned(estimate.sps));
}

std::span<const sample> phase_finder::plain_symbols(channel_estimate& estimate,
                                                    symbol_range symbols, int direction)
{
    const std::span<const sample> sent = estimate.symbols.range(symbols.first, symbols.end);
    d_symbols.assign(sent.begin(), sent.end());
    if (const double rotation = d_signal.config.rotation; rotation != 0)
        rotate(d_symbols, -rotation * double(symbols.first), -rotation);
    if (direction < 0)
        std::ranges::reverse(d_symbols);
    return d_symbols;
}

bool phase_finder::run(channel_estimate& estimate, symbol_range symbols, int direction,
                       const drift_belief& belief, double offset)
{
    if (estimate.real_input || estimate.energy() < 1e-6 || symbols.size() < 2 * phase_search::group)
        return false;
    design(estimate, direction);
    const channel_model& model = d_design.model;
    const std::int64_t sps = estimate.sps, memory = model.memory();
    d_useful = memory == 0 || std::norm(model.taps[0]) * d_signal.constellation.gap_squared >
                                  2 * model.noise * least_sigmas * least_sigmas;
    if (!d_useful)
        return false;

    sync_state bare = estimate.sync;
    bare.detail.reset();
    bare.carrier.value += offset;
    const std::int64_t length = std::int64_t(d_filter.span_of(symbols.size())),
                       back = std::int64_t(d_design.filter.back);
    const std::int64_t first =
        direction > 0 ? symbols.first * sps - back
                      : (symbols.end - 1) * sps + std::ssize(estimate.taps) + back - length;
    const std::span<const sample> read = d_source.read(bare, first, first + length);
    d_input.assign(read.begin(), read.end());
    if (const double turn = -d_signal.config.rotation / double(sps); turn != 0)
        rotate(d_input, turn * double(first), turn);
    if (direction < 0)
        std::ranges::reverse(d_input);
    d_filtered.resize(symbols.size());
    d_filter.run(d_input.data(), d_filtered);
    const symbol_range past = direction > 0 ? symbol_range{symbols.first - memory, symbols.first}
                                            : symbol_range{symbols.end, symbols.end + memory};
    cancel_past(model, plain_symbols(estimate, past, direction), d_filtered);

    const symbol_range training = d_signal.frame.training();
    symbol_range known{std::max(training.first, symbols.first),
                       std::min(training.end, symbols.end)};
    known = known.empty() ? symbol_range{symbols.first, symbols.first} : known;
    const std::int64_t skipped =
        direction > 0 ? known.first - symbols.first : symbols.end - known.end;
    const double start =
        estimate.position_of(direction > 0 ? symbols.first : symbols.end - 1, estimate.centroid());
    drift_belief at_start = belief.at(start / double(sps));
    at_start.time = 0;
    const std::span<const double> phases = d_search.run({model,
                                                         d_filtered,
                                                         {skipped, skipped + known.size()},
                                                         plain_symbols(estimate, known, direction),
                                                         at_start,
                                                         direction});

    const double symbol = estimate.sync.rate * double(sps), spacing = phase_search::group * symbol;
    phase_track track{start + direction * symbol * (phase_search::group - 1) / 2,
                      spacing,
                      {phases.begin(), phases.end()}};
    for (double& phase : track.phases)
        phase += offset;
    if (direction < 0) {
        std::ranges::reverse(track.phases);
        track.first -= spacing * double(phases.size() - 1);
    }
    estimate.sync.splice_detail(std::move(track), direction);
    return true;
}

} // namespace gr::mlse
