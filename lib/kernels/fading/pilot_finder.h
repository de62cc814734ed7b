// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the pilots' place from the data, and finds it again after a slip.
//
// A search that ignores the pilots gives phase steps. Those between two true pilots add up to the
// step between them, and at any other place they do so once in M. The present place is tested
// against chance by Page's CUSUM, and so is each other place, to be ready if it fails.
#pragma once

#include "kernels/fading/metric.h"

namespace gr::mlse::fading
{

class pilot_finder
{
public:
    explicit pilot_finder(const configuration& config);

    /// Takes the best path through a block of a search that ignored the pilots.
    void observe(const block& in, path free);

    /// Fills in the block's pilots.
    void place(block& in) const;

    /// The symbol before the block by which that path agrees with the first of them.
    std::uint8_t symbol_before(const block& in, path free) const;

    /// Of the last block: the pilots were seen at their place, or seen not to be there.
    bool confirmed() const;
    bool refuted() const { return d_refuted; }

private:
    std::size_t period() const { return std::size_t(d_spacing) * d_sent.size(); }
    void test(std::uint64_t place, unsigned found);
    void choose_again();

    const configuration& d_config;
    std::span<const std::uint8_t> d_sent;
    unsigned d_spacing;

    std::size_t d_shift = 0;     ///< The present place: symbols to add to the count that tags give.
    double d_credit;             ///< Its log-likelihood ratio, in nats.
    std::vector<float> d_scores; ///< That of each shift. Empty if there are too many to search.
    /// The present place's last tests. They start as a prior of 90%.
    struct tally {
        double agreed = 7.2, tested = 8;
    } d_record;
    float d_gain = 0, d_loss = 0; ///< For a test that agrees, and one that does not.
    bool d_refuted = false, d_was_confirmed = false;

    std::vector<std::uint8_t> d_phases; ///< The path's phase at the last `d_spacing` symbols.
    unsigned d_phase = 0;
};

} // namespace gr::mlse::fading
