// SPDX-License-Identifier: GPL-3.0-or-later
// All that the receiver believes about one transmission. Its model of the corrected samples is
//     x[n] = sum_k taps[n - k * phases] symbols[k] + noise.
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
    /// The result lasts until a call that reaches further.
    std::span<sample> range(std::int64_t first, std::int64_t end);
    /// The same, for a caller that writes them all.
    std::span<sample> room(std::int64_t first, std::int64_t end);
    void forget_before(std::int64_t symbol);
    void clear() { d_held = 0; }
    /// Symbol `origin` becomes symbol 0.
    void renumber(std::int64_t origin) { d_first -= origin; }

private:
    std::vector<sample> d_values; ///< Those past d_held are spare room, and stale.
    std::int64_t d_held = 0;
    std::int64_t d_first = 0;
};

struct channel_estimate {
    explicit channel_estimate(const signal_model& signal) : sps(signal.sps), noise(signal.sps) {}

    /// Forgets all, but keeps its memory.
    void restart();

    /// The symbols that the taps span.
    std::int64_t span() const { return std::ssize(taps) / sps; }
    double energy() const;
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

    /// Makes symbol `origin` the first of a new frame.
    void renumber(std::int64_t origin, double rotation);

    void put_training(const signal_model& signal, std::int64_t at = 0);

    std::int64_t sps;
    sync_state sync;
    std::vector<sample> taps;
    noise_model noise;
    symbol_line symbols;
    bool real_input = false; ///< The samples, the channel and the symbols are all real.
};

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
