// SPDX-License-Identifier: GPL-3.0-or-later
// How far each symbol of a frame can be trusted, until it is written.
#pragma once

#include "frame/frame_map.h"

#include <limits>
#include <optional>

namespace gr::mlse
{

/// What becomes of some symbols' LLRs: they are scaled, and then limited.
struct llr_fade {
    symbol_range symbols;
    float scale = 1, limit = std::numeric_limits<float>::max();
};

class trust_map
{
public:
    /// The phase or the count of symbols may be wrong from here on.
    struct slip {
        std::int64_t symbol;
        double probability;
    };

    /// Sets the bit error rate of some symbols, and the factor that makes their LLRs true.
    void put(symbol_range symbols, double error_rate, double llr_scale = 1);
    /// Nothing is known of these symbols.
    void erase(symbol_range symbols) { put(symbols, 0.5, 0); }
    /// The symbols before this one that are held and erased.
    std::int64_t erased(std::int64_t before) const;

    void add_slip(slip doubt) { d_slips.push_back(doubt); }
    /// The first, if there is one.
    std::optional<std::int64_t> first_slip() const;
    void forget_slips(std::int64_t from = std::numeric_limits<std::int64_t>::min());

    /// Forgets all from this symbol on.
    void truncate(std::int64_t symbol);

    /// The symbols before `end` are about to be written. The result lasts until the next call.
    const std::vector<llr_fade>& release(std::int64_t end);

    /// The expected share of wrong bits among those released: the last million symbols', at most.
    /// Until the first are, it is that among those held.
    double error_estimate() const;

    void clear();

private:
    struct stretch {
        symbol_range symbols;
        double error_rate, llr_scale;
    };
    void release(const stretch& part);

    std::vector<stretch> d_stretches, d_scratch; ///< In order, and with no overlap.
    std::vector<slip> d_slips;
    std::vector<llr_fade> d_fades;
    double d_error_rate = 0, d_released = 0;
};

} // namespace gr::mlse
