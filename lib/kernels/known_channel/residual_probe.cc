// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/residual_probe.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{

fit_sums& fit_sums::add(const fit_sums& other, double weight)
{
    symbols += weight * other.symbols;
    residual += weight * other.residual;
    input += weight * other.input;
    overlap += weight * other.overlap;
    fitted += weight * other.fitted;
    return *this;
}

void residual_probe::take_channel()
{
    const given_channel& channel = d_channels.now();
    d_filter.set(channel.matched, d_setting.sps);
    const std::size_t centre = channel.s.size() - 1;
    d_cancelling.resize(2 * centre + 1);
    for (std::size_t lag = 0; lag <= centre; ++lag) {
        d_cancelling[centre + lag] = -std::conj(channel.s[lag]);
        d_cancelling[centre - lag] = -channel.s[lag];
    }
    d_signal_gain = energy(d_cancelling);
}

void residual_probe::run(symbol_range symbols, std::int64_t stop)
{
    const std::int64_t first = symbols.first * d_setting.sps;
    d_matched.resize(std::size_t(symbols.size()));
    d_filter.run(
        d_input.read(first, first + std::int64_t(d_filter.span_of(d_matched.size())), stop).data(),
        d_matched);
    if (d_setting.constellation.real)
        for (sample& z : d_matched)
            z = z.real();
    d_search.points({symbols.first - reach(), symbols.end + reach()}, d_points);
    d_residual = d_matched;
    fir_add(d_cancelling, d_points.data(), d_residual);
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
