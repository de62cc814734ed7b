// SPDX-License-Identifier: GPL-3.0-or-later
// The LLRs that the equalizer and the decoder of one code trade. All are ln P(1)/P(0).
#pragma once

#include "core/sliding_vector.h"
#include "frame/coding.h"
#include "frame/frame_map.h"
#include "trellis/code_decoder.h"

#include <utility>

namespace gr::mlse
{

/// A bit of a header or of the message.
struct soft_bit {
    float llr = 0;
    bool starts_item = true; ///< It is the first of a label, or of an input of the code.
};

/// Nats. Odds are cut off here, so that products of a few stay within a float.
constexpr float widest_exponent = 30;

/// The chance that an LLR's sign is wrong.
inline float doubt_of(float llr)
{
    constexpr float beyond_rounding = 16; // 1 + exp(-16) is about 1 in a float.
    return std::abs(llr) < beyond_rounding ? 1 / (1 + std::exp(std::abs(llr))) : 0;
}

/// Limits an LLR's size. Unlike std::clamp, it never branches on the sign, which is random.
inline float within(float llr, float limit)
{
    return std::copysign(std::abs(llr) < limit ? std::abs(llr) : limit, llr);
}

class coded_bits
{
public:
    /// `steps` is set if the message's length gives it.
    coded_bits(const coding& rules, std::optional<std::int64_t> steps, code_decoder& decoder);

    /// Adds the channel bits of some labels, and returns the first.
    std::int64_t add(std::int64_t labels, unsigned width);
    /// No more will come. With `cut`, the signal ended at this one, and the code did not.
    void close(std::optional<std::int64_t> cut = {});
    bool closed() const { return d_closed; }
    std::int64_t size() const { return d_channel.end(); }

    /// What the equalizer says of a channel bit.
    void put(std::int64_t bit, float llr) { replace(bit, within(llr, surest)); }
    /// The same for a run of bits.
    void put(std::int64_t first, std::span<float> llrs);
    /// What the decoder and the bit's repeats say of it. Look-ahead may ask of one past a cut.
    float prior(std::int64_t bit) const
    {
        if (bit >= size())
            return 0;
        return within(belief(bit) - d_channel[bit].llr, surest_prior);
    }
    /// False if the decoder has said nothing and no bit is repeated, so that all priors are zero.
    bool has_priors() const
    {
        return (d_extrinsics && d_doubts.end() > d_first_step) || d_rules.repeats();
    }
    float belief(std::int64_t bit) const
    {
        if (bit >= size())
            return 0;
        return d_coded[d_channel[bit].index].total + d_coded[d_channel[bit].index].extrinsic;
    }

    bool starts_period(std::int64_t bit) const
    {
        return bit > d_marks.first() && (d_marks[bit] & period_mark) != 0;
    }

    std::int64_t first_step() const { return d_first_step; }
    /// The end of the steps that have had all their channel bits before this one.
    std::int64_t complete_before(std::int64_t bit) const;
    /// The steps that some channel bits have a part in.
    symbol_range steps_of(symbol_range bits) const;
    /// The steps that an open end leaves unsure.
    std::int64_t margin() const
    {
        return d_rules.ends == layout_segment::ending::tail_biting
                   ? 0
                   : std::int64_t(d_decoder.overlap());
    }

    void decode(symbol_range steps);
    /// No pass will follow and a check will judge the bits, so the decoder gives only the message.
    /// Unless `soft`, its bits may all be called sure.
    void skip_extrinsics(bool soft)
    {
        d_extrinsics = false;
        d_soft = soft;
    }
    /// The wrong bits to expect in some steps that have been decoded.
    double doubt(symbol_range steps) const;
    /// Whether the decoder has overruled far more of these bits than their LLRs allow.
    bool defy_the_code(symbol_range bits) const;
    /// Appends the message's bits in some steps.
    void take(symbol_range steps, std::vector<soft_bit>& out) const;
    void forget_before(std::int64_t step, std::int64_t bit);

    const coding& rules() const { return d_rules; }

private:
    static constexpr float surest = 60, surest_prior = 24;

    struct channel_bit {
        std::int64_t index = 0;
        float llr = 0;
        /// Its slot less its own number. Only the last period has slots that are left out.
        std::int32_t skipped = 0;
    };
    /// What a channel bit is the first of.
    static constexpr std::uint8_t label_mark = 1, period_mark = 2;
    struct coded_bit {
        float total = 0, extrinsic = 0;
    };

    void replace(std::int64_t bit, float llr)
    {
        channel_bit& held = d_channel[bit];
        d_coded[held.index].total += llr - std::exchange(held.llr, llr);
    }
    std::int64_t slot_after(std::int64_t bit) const { return bit + d_channel[bit].skipped + 1; }
    void distrust_misfits(symbol_range steps);
    std::int64_t step_of(std::int64_t index) const;
    void decode_run(symbol_range steps, symbol_range read, std::optional<symbol_range> ring);

    const coding& d_rules;
    code_decoder& d_decoder;
    std::optional<std::int64_t> d_steps;
    slot_cursor d_slots;
    std::int64_t d_first_step;
    bool d_closed = false, d_cut = false, d_extrinsics = true, d_soft = true;
    sliding_vector<channel_bit> d_channel;
    sliding_vector<std::uint8_t> d_marks;
    sliding_vector<coded_bit> d_coded;
    sliding_vector<float> d_llrs, d_doubts; ///< Of each bit of the message, and each step.
    std::vector<float> d_gains, d_row;
};

/// How much likelier, in nats, some coded bits' LLRs are from the code than from random bits. The
/// message may hold long runs of zeros, which any code explains as well as another.
double code_evidence(const binary_code& code, std::span<const float> llrs);

} // namespace gr::mlse
