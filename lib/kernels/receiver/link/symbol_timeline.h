// SPDX-License-Identifier: GPL-3.0-or-later
// All that the receiver believes about each symbol of a frame.
#pragma once

#include "estimate/path_model.h"
#include "frame/layout_walker.h"
#include "kernels/receiver/link/coded_bits.h"

namespace gr::mlse
{

struct frame_symbol {
    [[no_unique_address]] planned_symbol plan; // The next fields fill its padding.
    bool undecided = true;                     ///< Nothing is known of it, not even its alphabet.
    bool equalized = false;                    ///< Its mean owes something to the samples.
    float variance = 1;
    sample mean;
    std::int64_t bit = 0;      ///< Its label's first channel bit,
    std::int32_t section = -1; ///< in this code.

    /// Only its plan is known.
    void take_plan(const planned_symbol& given)
    {
        plan = given;
        mean = given.data == nullptr ? given.value : given.value * given.data->means[given.chip];
        variance = given.data == nullptr ? 0 : given.data->variances[given.chip];
        undecided = false;
    }
    bool is_known() const { return variance == 0 && !equalized; }
};

class symbol_timeline : public sliding_vector<frame_symbol>
{
public:
    /// A symbol of which only its plan is known.
    static frame_symbol planned(const planned_symbol& plan);

    /// Symbols that it does not hold are unknown.
    const frame_symbol& at(std::int64_t symbol) const
    {
        static constexpr frame_symbol unknown;
        return symbol >= first() && symbol < end() ? (*this)[symbol] : unknown;
    }

    void gather(symbol_range symbols, soft_symbols& out) const;

    /// Sets the means of one section's symbols from all that is believed of their bits.
    void soften(symbol_range symbols, std::int32_t section, const coded_bits& bits);

    double mean_variance(symbol_range symbols) const;

    /// The longest run of these that are held and not known.
    std::int64_t widest_gap(symbol_range symbols) const;

    /// The first symbol from this one on that is not within a label.
    std::int64_t label_boundary(std::int64_t symbol) const;
};

} // namespace gr::mlse
