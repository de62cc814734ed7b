// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/noise_meter.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{

void noise_meter::add(const given_channel& channel, const channel_setting& setting,
                      const sample* samples, std::span<const sample> symbols, std::size_t first,
                      std::size_t count)
{
    d_residual.resize(count);
    d_filter.set(channel.matched, setting.sps);
    d_filter.run(samples, d_residual);

    const std::size_t reach = channel.s.size() - 1;
    std::vector<sample> taps(2 * reach + 1), padded(count + 2 * reach);
    for (std::size_t l = 0; l <= reach; ++l) {
        taps[reach + l] = -std::conj(channel.s[l]);
        taps[reach - l] = -channel.s[l];
    }
    for (std::size_t i = 0; i < padded.size(); ++i)
        if (first + i >= reach && first + i - reach < symbols.size())
            padded[i] = symbols[first + i - reach];
    fir_add(taps, padded.data(), d_residual);

    if (setting.constellation.real) // Only this half of the noise disturbs real symbols.
        for (sample& left : d_residual)
            left = left.real() * std::sqrt(2.F);
    for (std::size_t n = 0; n < count; n += piece) {
        const auto part =
            std::span<const sample>(d_residual).subspan(n, std::min(piece, count - n));
        d_powers.push_back(energy(part) / float(part.size()));
    }
}

double noise_meter::level()
{
    std::ranges::sort(d_powers);
    const float limit = 4 * d_powers[(d_powers.size() - 1) / 2];
    double sum = 0, kept = 0;
    for (const float power : d_powers)
        if (power <= limit) {
            sum += power;
            ++kept;
        }
    return std::clamp(sum / std::max(kept, 1.0), 1e-6, 1e3);
}

double noise_meter::take()
{
    const double measured = level();
    d_powers.clear();
    return measured;
}

void noise_meter::describe(std::vector<double>& state) const
{
    state.push_back(double(d_powers.size()));
    state.insert(state.end(), d_powers.begin(), d_powers.end());
}

} // namespace gr::mlse
