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

std::span<const sample> residual_probe::filtered(symbol_range symbols, std::int64_t stop,
                                                 sample* room)
{
    if (const auto shared =
            d_search_is_matched ? d_search.filtered(symbols) : std::span<const sample>();
        !shared.empty())
        return shared;
    const std::span<sample> own(room, std::size_t(symbols.size()));
    const std::int64_t first = symbols.first * d_setting.sps;
    d_filter.run(
        d_input.read(first, first + std::int64_t(d_filter.span_of(own.size())), stop).data(), own);
    return own;
}

void residual_probe::run(symbol_range symbols, std::int64_t stop)
{
    d_search.points({symbols.first - reach(), symbols.end + reach()}, d_points);
    d_count = std::size_t(symbols.size());
    sample* const kept = at_least(d_matched, d_count).data();
    cancel_and_sum({filtered(symbols, stop, kept), d_points.data()}, d_cancelling,
                   d_setting.constellation.real,
                   {kept, at_least(d_residual, d_count).data(), &d_sums});
    d_sums.residual *= noise_factor();
}

// All points are looked up at once. A load waits long for a store that it only partly overlaps.
void residual_probe::survey(std::span<const symbol_range> spots, std::int64_t stop,
                            std::vector<fit_sums>& sums)
{
    const std::int64_t margin = reach(), done = d_search.done();
    sums.resize(spots.size());
    std::size_t early = 0;
    for (; early < spots.size() && spots[early].first - margin < done; ++early) {
        run(spots[early], stop);
        sums[early] = d_sums;
    }
    spots = spots.subspan(early);
    std::size_t total = 0;
    for (const symbol_range spot : spots)
        total += std::size_t(spot.size() + 2 * margin);
    d_indices.resize(total);
    d_runs.resize(spots.size());
    sample* const points = at_least(d_spot_points, total).data();
    sample* const room = at_least(d_matched, total).data();
    for (std::size_t i = 0, at = 0; i < spots.size(); ++i) {
        const auto indices = d_search.indices({spots[i].first - margin, spots[i].end + margin});
        std::ranges::copy(indices, &d_indices[at]);
        d_runs[i] = {filtered(spots[i], stop, room + at), points + at};
        at += indices.size();
    }
    d_setting.constellation.look_up(d_indices, points);
    sum_fits(d_runs, d_cancelling, d_setting.constellation.real, sums.data() + early);
    for (fit_sums& spot : std::span(sums).subspan(early))
        spot.residual *= noise_factor();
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
