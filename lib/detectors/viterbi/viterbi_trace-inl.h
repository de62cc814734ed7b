// SPDX-License-Identifier: GPL-3.0-or-later
// The traceback with a sub-block of time in each lane.
#if defined(MLSE_VITERBI_TRACE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_VITERBI_TRACE_INL_H
#undef MLSE_VITERBI_TRACE_INL_H
#else
#define MLSE_VITERBI_TRACE_INL_H
#endif

#include "detectors/viterbi/viterbi_forward-inl.h"

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

template <class Metric, unsigned Points>
class traceback
{
    using layout = lane_layout<Metric, Points>;
    using word = typename layout::word;
    using vec = typename layout::word_vec;
    static constexpr hn::ScalableTag<word> d{};
    static constexpr std::size_t lanes = layout::lanes;
    static constexpr int leg_bits = layout::bits * int(layout::leg);

public:
    traceback(const forward_pass<Metric, Points>& forward, const layout& split, unsigned states,
              search_memory& memory)
        : d_choices(forward.choices()), d_words(forward.words()), d_legs(split.steps / layout::leg),
          d_first_lane(split.first_lane()), d_state_bits(std::countr_zero(states)),
          d_path(memory.path.get<word>((layout::block + d_legs) * lanes) + layout::block * lanes)
    {
    }

    /// Every lane but the last starts from a guess. It then starts again from where the lane after
    /// it began, until it meets its old path. Returns the path, as `lane_layout::collect` reads it.
    HWY_NOINLINE const word* run(std::size_t end_state) const
    {
        const traceback local = *this; // Stores cannot alias a copy on the stack.
        const auto linked = hn::AndNot(hn::FirstN(d, d_first_lane), hn::FirstN(d, lanes - 1));
        const vec given = hn::IfThenZeroElse(hn::FirstN(d, lanes - 1), hn::Set(d, word(end_state)));
        // Each leg waits for the one after, so a long sub-block is itself traced as two halves.
        const std::size_t half = d_legs >= 96 ? d_legs / 2 : 0;
        vec upper = given, lower = hn::Zero(d);
        std::size_t leg = d_legs;
        for (std::size_t other = half; other > 0;) {
            upper = local.back(--leg, upper);
            lower = local.back(--other, lower);
        }
        while (leg > half)
            upper = local.back(--leg, upper);
        local.retrace(half, upper);
        while (!local.retrace(
            d_legs,
            hn::IfThenElse(linked, hn::ShiftRight<leg_bits>(hn::LoadU(d, d_path + 1)), given))) {
        }
        return d_path;
    }

private:
    /// Returns whether every lane met its old path.
    HWY_INLINE bool retrace(std::size_t leg, vec state) const
    {
        const vec state_mask = hn::Set(d, word((1U << d_state_bits) - 1));
        while (leg-- > 0) {
            if (hn::AllTrue(d, hn::And(hn::Load(d, d_path + leg * lanes), state_mask) == state))
                return true;
            state = back(leg, state);
        }
        return false;
    }

    /// From the state after a leg, notes its symbols and returns the state before it.
    HWY_INLINE vec back(std::size_t leg, vec state) const
    {
        const vec tag = hn::ShiftRight<8 * sizeof(word) - layout::tag_bits>(
            to_top(word_of(d_choices + leg * d_words * lanes, state),
                   hn::And(state, hn::Set(d, states_a_word - 1))));
        const vec symbols = hn::Or(hn::ShiftLeftSame(tag, d_state_bits), state);
        hn::Store(symbols, d, d_path + leg * lanes);
        return hn::ShiftRight<leg_bits>(symbols);
    }

    /// Each lane's word for its own state. Masks pick it, since a gather is slower.
    HWY_INLINE vec word_of(const word* choices, vec state) const
    {
        if (d_words == 1)
            return hn::Load(d, choices);
        const auto odd = hn::TestBit(state, hn::Set(d, states_a_word));
        const auto of_pair = [&](std::size_t w) HWY_ATTR {
            return hn::IfThenElse(odd, hn::Load(d, choices + (w + 1) * lanes),
                                  hn::Load(d, choices + w * lanes));
        };
        vec found = of_pair(0), pair = hn::ShiftRight<4>(state);
        static_assert(2 * states_a_word == 1U << 4U);
        for (std::size_t w = 2; w < d_words; w += 2) {
            pair = pair - hn::Set(d, 1);
            found = hn::IfThenElse(pair == hn::Zero(d), of_pair(w), found);
        }
        return found;
    }

    /// Shifts the tag at this place to the top of the word.
    static HWY_INLINE vec to_top(vec tags, vec place)
    {
        if constexpr (layout::narrow && (HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_SSE4)) {
            // These cannot shift each 16-bit lane by its own count.
            alignas(16) static constexpr word powers[] = {1, 4, 16, 64, 256, 1024, 4096, 16384};
            return tags * hn::TableLookupBytes(hn::LoadDup128(d, powers),
                                               place * hn::Set(d, 0x0202) + hn::Set(d, 0x0100));
        } else {
            return tags << hn::ShiftLeft<layout::tag_bits / 2>(place);
        }
    }

    const word* d_choices;
    std::size_t d_words, d_legs, d_first_lane;
    int d_state_bits;
    word* d_path;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
#endif
