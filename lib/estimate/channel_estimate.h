// SPDX-License-Identifier: GPL-3.0-or-later
// All that the receiver believes about one transmission. Its model of the corrected samples is
//     x[n] = sum_k taps[n - k * sps] symbols[k] + noise.
#pragma once

#include "estimate/noise_model.h"
#include "sync/sampler.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

/// Known and decided symbols, with the rotation added. Those never set are zero.
class symbol_line
{
public:
    symbol_line() = default;
    symbol_line(const symbol_line& other) { *this = other; }
    symbol_line(symbol_line&&) = default;
    /// Keeps its own room, which would be slow to grow again for each frame.
    symbol_line& operator=(const symbol_line& other);
    symbol_line& operator=(symbol_line&&) = default;

    /// The result lasts until a call that reaches further.
    std::span<sample> range(std::int64_t first, std::int64_t end);
    /// The same, for a caller that writes them all.
    std::span<sample> room(std::int64_t first, std::int64_t end);
    void forget_before(std::int64_t symbol);

    /// Symbol `origin` becomes symbol 0.
    void renumber(std::int64_t origin) { d_first -= origin; }

private:
    std::vector<sample> d_values; ///< Those past d_held are spare room, and stale.
    std::int64_t d_held = 0;
    std::int64_t d_first = 0;
};

struct channel_estimate {
    explicit channel_estimate(const signal_model& signal) : sps(signal.sps), noise(signal.sps) {}

    /// Sets the DC offset and the gain from the samples at these symbols, before there are any
    /// taps.
    void set_level(const signal_model& signal, sampler& source, symbol_range seen);
    /// Real samples of real symbols have no carrier to follow.
    void note_real_input(const signal_model& signal, std::span<const sample> raw);

    /// The symbols that the taps span.
    std::int64_t span() const { return std::ssize(taps) / sps; }
    /// No search models so many.
    bool is_long() const { return span() > max_channel_memory; }
    double energy() const;
    /// The noise and the interference, over the signal.
    double noise_ratio() const { return std::max(noise.in_band, noise.power) / energy(); }
    /// How many symbols count as one in the received power: 1 on a flat channel.
    double correlation() const;
    /// The symbols from a pulse's start to its middle: a symbol is mostly in the row this much
    /// later.
    std::int64_t centre() const;
    /// The same in samples, and between them. Unlike the strongest path, it never jumps.
    double centroid() const;
    /// The index of the strongest path in the taps, between samples.
    double peak() const;
    /// Where in the stream a symbol's tap of this index lies.
    double position_of(std::int64_t symbol, double tap) const
    {
        return sync.position_of(double(symbol * sps) + tap);
    }

    /// Makes the taps span `length` symbols from what is now symbol `lead` of them.
    void reframe(std::int64_t lead, std::int64_t length);

    /// Cuts the empty ends off taps that have just been fitted.
    void trim();

    /// Makes symbol `origin` the first of a new frame, whose symbols are turned by `turn` from this
    /// one's.
    void renumber(std::int64_t origin, double turn);

    /// `turn` is from the phase that the training has at symbol 0.
    void put_training(const signal_model& signal, std::int64_t at = 0, double turn = 0);

    std::int64_t sps;
    sync_state sync;
    std::vector<sample> taps;
    noise_model noise;
    symbol_line symbols;
    bool real_input = false; ///< The samples, the channel and the symbols are all real.
};

/// Whether much of the noise is a tone or a narrow signal, which matters beside the signal.
bool holds_narrow_signal(const channel_estimate& state);

/// How far the symbols of an estimate, if they are soft decisions, fall short of known ones.
struct decision_quality {
    double variance = 0;   ///< Of a symbol about its mean.
    double efficiency = 1; ///< As `soft_slicer::phase_efficiency`.
};

constexpr std::int64_t longest_span = 2 * max_channel_memory;

/// The symbols of a power profile that matter beside `noise`, with a margin.
symbol_range useful_span(std::span<const float> profile, std::int64_t sps, double noise,
                         double floor);

/// The same shift for any array laid out like the taps.
template <class T>
void reframe(std::vector<T>& values, std::int64_t lead, std::int64_t length, T fill = {})
{
    if (lead < 0)
        values.insert(values.begin(), std::size_t(-lead), fill);
    else
        values.erase(values.begin(), values.begin() + std::min(lead, std::ssize(values)));
    values.resize(std::size_t(length), fill);
}

} // namespace gr::mlse
