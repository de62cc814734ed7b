// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/channel_estimate.h"

#include "dsp/pulses.h"
#include "dsp/sample_moves.h"
#include "dsp/vector_ops.h"

namespace gr::mlse
{

std::span<sample> symbol_line::range(std::int64_t first, std::int64_t end)
{
    if (first < d_first) {
        const std::int64_t added = d_first - first + d_held / 4 + 64;
        d_values.insert(d_values.begin(), std::size_t(added), sample{});
        d_first -= added;
        d_held += added;
    }
    if (const std::int64_t held = end - d_first; held > d_held) {
        std::ranges::fill(at_least(d_values, held).subspan(d_held), sample{});
        d_held = held;
    }
    return std::span(d_values).subspan(std::size_t(first - d_first), std::size_t(end - first));
}

std::span<sample> symbol_line::room(std::int64_t first, std::int64_t end)
{
    range(first, first); // Zeroes any gap before them.
    d_held = std::max(d_held, end - d_first);
    return at_least(d_values, d_held).subspan(first - d_first, end - first);
}

void symbol_line::forget_before(std::int64_t symbol)
{
    const std::int64_t old = std::min(symbol - d_first, d_held);
    if (old < 4096 || 3 * old < 2 * d_held)
        return;
    move_down(std::span(d_values).first(d_held).subspan(old), d_values.data());
    d_first += old;
    d_held -= old;
}

void channel_estimate::restart()
{
    sync = {};
    taps.clear();
    noise.clear();
    symbols.clear();
}

double channel_estimate::energy() const { return gr::mlse::energy(taps) + 1e-12; }

std::int64_t channel_estimate::centre() const { return std::lrint(centroid()) / sps; }

double channel_estimate::centroid() const
{
    float moment = 0, total = 1e-12F, index = 0;
    for (const sample tap : taps) {
        const float power = tap.real() * tap.real() + tap.imag() * tap.imag();
        moment += index++ * power;
        total += power;
    }
    return moment / total;
}

double channel_estimate::peak() const
{
    const auto strongest =
        std::ranges::max_element(taps, {}, [](sample tap) { return std::norm(tap); });
    auto best = double(strongest - taps.begin());
    if (sps == 1)
        return best;
    float most = std::norm(*strongest);
    for (const double step : {0.25, 0.125})
        for (const double at : {best - step, best + step})
            if (const float power = std::norm(interpolate(taps, at)); power > most) {
                most = power;
                best = at;
            }
    return best;
}

void channel_estimate::reframe(std::int64_t lead, std::int64_t length)
{
    gr::mlse::reframe(taps, lead * sps, length * sps);
    sync.anchor -= lead * sps;
}

void channel_estimate::renumber(std::int64_t origin, double rotation)
{
    symbols.renumber(origin);
    sync.anchor -= origin * sps;
    // The rotation starts again from nothing, so the carrier takes over what it had reached.
    const double reached = rotation * double(origin);
    sync.phase += reached;
    if (reached != 0)
        rotate(symbols.range(-span() - max_channel_memory, 0), -reached, 0);
}

void channel_estimate::put_training(const signal_model& signal, std::int64_t at)
{
    const std::span<sample> place = symbols.range(at, at + signal.frame.training().size());
    std::ranges::copy(signal.training(), place.begin());
    if (at != 0 && signal.config.rotation != 0)
        rotate(place, signal.config.rotation * double(at), 0);
}

} // namespace gr::mlse
