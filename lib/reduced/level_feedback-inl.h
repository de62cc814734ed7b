// SPDX-License-Identifier: GPL-3.0-or-later
// Per-survivor decision feedback for square QAM, from levels packed in words.
#if defined(MLSE_REDUCED_LEVEL_FEEDBACK_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_LEVEL_FEEDBACK_INL_H
#undef MLSE_REDUCED_LEVEL_FEEDBACK_INL_H
#else
#define MLSE_REDUCED_LEVEL_FEEDBACK_INL_H
#endif

#include "reduced/interference-inl.h"

#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

#if HWY_TARGET != HWY_SCALAR
/// Each path has two lanes of 16 bits, for real and imaginary parts, and all sums are modulo 2^16.
/// A word holds the levels of a path's latest symbols, newest lowest, and older ones go on in
/// further words.
template <class Tag>
class level_feedback
{
public:
    using vector = hn::Vec<Tag>;

    /// A tap, with each part given twice.
    struct factor {
        std::int16_t re[2], im[2];
    };

    static factor factor_of(sample tap)
    {
        const auto re = std::int16_t(std::llrint(tap.real())),
                   im = std::int16_t(std::llrint(tap.imag()));
        return {{re, re}, {im, std::int16_t(-im)}};
    }

    /// Products with the real parts of taps, and with the imaginary parts.
    struct products {
        HWY_INLINE void add(const factor& tap, vector levels)
        {
            straight = hn::Add(straight, hn::Mul(levels, repeated(tap.re)));
            crossed = hn::Add(crossed, hn::Mul(levels, repeated(tap.im)));
        }
        HWY_INLINE vector total() const
        {
            alignas(16) static constexpr std::int16_t swap[8] = {0x0302, 0x0100, 0x0706, 0x0504,
                                                                 0x0b0a, 0x0908, 0x0f0e, 0x0d0c};
            return hn::Add(straight, hn::TableLookupBytes(crossed, hn::LoadDup128(Tag(), swap)));
        }

        vector straight, crossed;
    };

    static HWY_INLINE products product(const factor& tap, vector levels)
    {
        return {hn::Mul(levels, repeated(tap.re)), hn::Mul(levels, repeated(tap.im))};
    }

    static HWY_INLINE vector repeated(const std::int16_t* pair)
    {
        std::int32_t both;
        hwy::CopyBytes<sizeof both>(pair, &both);
        return hn::BitCast(Tag(), hn::Set(hn::RepartitionToWide<Tag>(), both));
    }

    /// What the loops need of one word.
    struct word {
        /// Adds its interference, for two vectors of paths.
        HWY_INLINE void add(vector one, vector other, products (&sums)[2]) const
        {
            const factor* tap = first;
            // With a fixed count the compiler would reorder the sums, and run out of registers.
            do {
                sums[0].add(*tap, one);
                sums[1].add(*tap, other);
                one = shifted_down(one, bits);
                other = shifted_down(other, bits);
            } while (++tap != end);
        }

        /// Puts a symbol in, and replaces it with the one that falls out.
        HWY_INLINE vector push(vector old, vector& levels) const
        {
            const vector pushed = hn::OrAnd(levels, hn::ShiftLeftSame(old, bits), repeated(mask));
            levels = shifted_down(old, oldest_shift);
            return pushed;
        }

        const factor *first, *end;
        int bits, oldest_shift;
        std::int16_t mask[2];
    };

    /// The first tap meets the newest symbol. Taps must be whole numbers, and levels have `bits`.
    ///
    /// A word shifted down to one symbol still holds the older ones above it. No mask is needed,
    /// since each factor takes off what the one before added of its own symbol.
    void set_taps(std::span<const sample> taps, int bits)
    {
        const std::size_t per_word = 16 / bits;
        d_factors.resize(taps.size());
        for (std::size_t i = 0; i < taps.size(); ++i)
            d_factors[i] =
                factor_of(i % per_word ? taps[i] - float(1 << bits) * taps[i - 1] : taps[i]);
        d_words.clear();
        for (std::size_t i = 0; i < taps.size(); i += per_word) {
            const auto count = int(std::min(per_word, taps.size() - i));
            const auto mask = std::int16_t((1 << count * bits) - 1);
            d_words.push_back(
                {&d_factors[i], &d_factors[i] + count, bits, (count - 1) * bits, {mask, mask}});
        }
    }

    std::span<const word> words() const { return d_words; }

private:
    static HWY_INLINE vector shifted_down(vector word, int bits)
    {
        return hn::BitCast(
            Tag(), hn::ShiftRightSame(hn::BitCast(hn::RebindToUnsigned<Tag>(), word), bits));
    }

    std::vector<factor> d_factors;
    std::vector<word> d_words;
};
#endif

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
