// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/channel_estimate.h"

#include "dsp/pulses.h"
#include "dsp/sample_moves.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

namespace gr::mlse
{

symbol_line& symbol_line::operator=(const symbol_line& other)
{
    if (this != &other)
        std::copy_n(other.d_values.begin(), other.d_held, at_least(d_values, other.d_held).begin());
    d_held = other.d_held;
    d_first = other.d_first;
    return *this;
}

std::span<sample> symbol_line::range(std::int64_t first, std::int64_t end)
{
    if (d_values.empty()) { // Room for an acquisition, at once.
        constexpr std::int64_t before = 64, room = 1024;
        d_values.reserve(room);
        d_first = first - before;
        d_held = 0;
    }
    if (first < d_first) {
        const std::int64_t added = d_first - first + d_held / 4 + 64;
        const std::span<sample> held = at_least(d_values, d_held + added);
        std::fill(held.begin(), std::shift_right(held.begin(), held.end(), added), sample{});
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

symbol_range useful_span(std::span<const float> profile, std::int64_t sps, double noise,
                         double floor)
{
    const auto lost = [&](std::int64_t i) { return std::max(0.0, profile[i] - floor); };
    const std::int64_t peak = std::ranges::max_element(profile) - profile.begin();
    std::int64_t first = 0, last = std::ssize(profile) - 1;
    for (double sum = 0; first < peak && (sum += lost(first)) < 0.01 * noise;)
        ++first;
    for (double sum = 0; last > peak && (sum += lost(last)) < 0.01 * noise;)
        --last;
    constexpr std::int64_t margin = 3;
    return {first / sps - margin, last / sps + margin + 1};
}

bool holds_narrow_signal(const channel_estimate& state)
{
    // A weaker colour may be the taps' own error.
    constexpr double strong_colour = 2, least_interference = 0.005;
    return state.noise.power > strong_colour * state.noise.in_band &&
           state.noise.power > least_interference * state.energy();
}

double channel_estimate::correlation() const
{
    double sum = 0;
    for (std::int64_t lag = 1; lag < span(); ++lag)
        sum += 2 * std::norm(inner(std::span(taps).subspan(lag * sps), taps.data()));
    return 1 + sum / (std::pow(energy(), 2) + 1e-30);
}

void channel_estimate::set_level(const signal_model& signal, sampler& source, symbol_range seen)
{
    const std::int64_t first = std::llround(position_of(seen.first, 0)),
                       end = first + seen.size() * sps, around = 192 * sps;
    const std::span<const sample> raw = source.raw(first, end);
    // A wide mean holds less of the signal, unless something quite different lies nearby.
    const sample narrow = mean(raw), wide = dc_offset(source.raw(first - around, end + around));
    const auto count = float(std::max<std::size_t>(raw.size(), 1));
    sync_state plain =
        tuned_to(sync.carrier.slope,
                 std::norm(wide - narrow) < spread_about(raw, narrow) / count ? wide : narrow);
    plain.narrow = sync.narrow;
    plain.combining = sync.combining;
    const std::span<const sample> working = source.read(plain, first, end);
    const float power = gr::mlse::energy(working) / float(seen.size());
    sync.dc = plain.dc;
    sync.gain = power > 1e-36F ? 1 / std::sqrt(power) : 1;
    sync.limit = sync_state{}.limit;
    note_real_input(signal, raw);
}

void channel_estimate::note_real_input(const signal_model& signal, std::span<const sample> raw)
{
    real_input = signal.constellation.real && signal.config.rotation == 0 &&
                 signal.config.carrier == 0 && !sync.combining &&
                 std::ranges::all_of(raw, [](sample x) { return x.imag() == 0; });
    if (real_input) {
        sync.carrier = {};
        sync.detail.reset();
    }
}

void channel_estimate::trim()
{
    std::vector<float> profile(taps.size());
    std::ranges::transform(taps, profile.begin(), [](sample tap) { return std::norm(tap); });
    const symbol_range kept = useful_span(profile, sps, noise.in_band + 1e-3 * energy(), 0);
    reframe(kept.first, kept.size());
}

double channel_estimate::energy() const { return gr::mlse::energy(taps) + 1e-12; }

std::int64_t channel_estimate::centre() const { return std::lrint(centroid()) / sps; }

double channel_estimate::centroid() const { return power_centroid(taps); }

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

void channel_estimate::renumber(std::int64_t origin, double turn)
{
    symbols.renumber(origin);
    sync.anchor -= origin * sps;
    if (turn == 0)
        return;
    sync.carrier.value += turn;
    sync.leakage *= std::polar(1.F, -float(turn));
    rotate(symbols.range(-span() - max_channel_memory, 0), -turn, 0);
}

void channel_estimate::put_training(const signal_model& signal, std::int64_t at, double turn)
{
    const std::span<sample> place = symbols.range(at, at + signal.frame.training().size());
    std::ranges::copy(signal.training(), place.begin());
    if (turn != 0)
        rotate(place, turn, 0);
}

} // namespace gr::mlse
