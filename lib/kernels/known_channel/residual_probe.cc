// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/residual_probe.h"

#include "dsp/vector_ops.h"
#include "trellis/model.h"

namespace gr::mlse
{

void residual_probe::take_channel()
{
    const given_channel& channel = d_channels.now();
    d_filter.set(channel.matched, d_setting.sps);
    d_cancelling.resize(2 * channel.s.size() - 1);
    cancelling_taps(channel.s, d_cancelling);
    d_signal_gain = energy(d_cancelling);
    d_search_is_matched = channel.is_exact(d_search.engine().form());
}

void residual_probe::run(symbol_range symbols, std::int64_t stop)
{
    d_search.points({symbols.first - reach(), symbols.end + reach()}, d_points);
    cancel(symbols, stop, d_points.data(), d_sums);
}

// All points are looked up at once. A load waits long for a store that it only partly overlaps.
void residual_probe::survey(std::span<const symbol_range> spots, std::int64_t stop,
                            std::vector<fit_sums>& sums)
{
    const std::int64_t margin = reach(), done = d_search.done();
    sums.resize(spots.size());
    std::size_t i = 0;
    for (; i < spots.size() && spots[i].first - margin < done; ++i) {
        run(spots[i], stop);
        sums[i] = d_sums;
    }
    d_indices.clear();
    for (const symbol_range spot : spots.subspan(i)) {
        const auto indices = d_search.indices({spot.first - margin, spot.end + margin});
        d_indices.insert(d_indices.end(), indices.begin(), indices.end());
    }
    d_points.resize(d_indices.size());
    d_setting.constellation.look_up(d_indices, d_points.data());
    for (std::size_t at = 0; i < spots.size(); at += std::size_t(spots[i++].size() + 2 * margin))
        cancel(spots[i], stop, &d_points[at], sums[i]);
}

void residual_probe::cancel(symbol_range symbols, std::int64_t stop, const sample* points,
                            fit_sums& sums)
{
    d_count = std::size_t(symbols.size());
    const std::span<sample> kept = at_least(d_matched, d_count);
    std::span<const sample> samples =
        d_search_is_matched ? d_search.filtered(symbols) : std::span<const sample>();
    if (samples.empty()) {
        const std::int64_t first = symbols.first * d_setting.sps;
        d_filter.run(
            d_input.read(first, first + std::int64_t(d_filter.span_of(d_count)), stop).data(),
            kept);
        samples = kept;
    }
    cancel_and_sum(samples, d_cancelling, points, d_setting.constellation.real,
                   {kept.data(), at_least(d_residual, d_count).data(), sums});
    sums.residual *= noise_factor();
}

fit_sums residual_probe::sums(std::size_t first, std::size_t count) const
{
    const auto input = matched().subspan(first, count), left = residual().subspan(first, count);
    const sample* const decided = &d_points[first + std::size_t(reach())];
    const double overlap = inner(input, decided).real();
    return {double(count), noise_factor() * energy(left), energy(input), overlap,
            overlap - inner(left, decided).real()};
}

} // namespace gr::mlse
