// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where the forward process of a one-state EFDFA has anything to do.
#if defined(MLSE_UNCERTAIN_SYMBOLS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_UNCERTAIN_SYMBOLS_INL_H
#undef MLSE_UNCERTAIN_SYMBOLS_INL_H
#else
#define MLSE_UNCERTAIN_SYMBOLS_INL_H
#endif

#include "core/constellation.h"
#include "dsp/vector_ops.h"
#include "trellis/interference-inl.h"

#include <bit>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// While the forward paths agree with the backward decisions, both forward decisions are functions
/// of the residual that those leave. Two filters give them for a whole window at once. A symbol is
/// uncertain unless both fall well inside the backward decision's region.
class uncertain_symbols
{
public:
    explicit uncertain_symbols(std::span<const sample> points) : d_constellation(points) {}

    void set_channel(const channel_model& model, unsigned ahead)
    {
        d_cancelling.assign(model.taps.rbegin(), model.taps.rend());
        for (sample& tap : d_cancelling)
            tap = -tap;
        d_matched.assign(model.taps.begin(), model.taps.begin() + ahead + 1);
        for (sample& tap : d_matched)
            tap = std::conj(tap);
        d_first_tap = model.taps[0].real();
        d_bias = model.bias;
    }

    /// A decision that sees energy E of the pulse, and correlation c with the residual, takes the
    /// point nearest to guess + (c + bias guess) / (E - bias). It is the guess if
    /// |c + bias guess|^2 is below this.
    float limit(float seen) const
    {
        const float gain = std::max(seen - d_bias, 0.0F);
        return 0.249F * d_constellation.gap_squared * gain * gain;
    }

    /// `samples` must run on for the channel's memory after the last guess.
    void find(const sample* samples, std::span<const std::uint8_t> guesses)
    {
        const std::size_t memory = d_cancelling.size() - 1;
        d_count = guesses.size();
        d_symbols.resize(d_count + 2 * memory + float_lanes);
        std::fill_n(d_symbols.begin(), memory, 0);
        std::fill_n(d_symbols.rbegin(), memory + float_lanes, 0);
        d_constellation.look_up(guesses, &d_symbols[memory]);
        d_residual.resize(d_count + memory + float_lanes);
        std::copy_n(samples, d_count + memory, d_residual.begin());
        fir_add(d_cancelling, d_symbols.data(), std::span(d_residual).first(d_count + memory));
        d_correlations.resize(d_count + float_lanes);
        fir(d_matched, d_residual.data(), std::span(d_correlations).first(d_count));
        mark(&d_symbols[memory]);
    }

    /// The first uncertain symbol from `first` on, or the window's length.
    std::size_t next(std::size_t first) const
    {
        for (; first < d_count; first = round_up(first + 1, 64))
            if (const std::uint64_t later = d_is_uncertain[first / 64] >> first % 64)
                return std::min(first + std::countr_zero(later), d_count);
        return d_count;
    }

    /// What the guesses leave of sample n, and the correlation of that with the pulse from n on.
    sample residual(std::size_t n) const { return d_residual[n]; }
    sample correlation(std::size_t n) const { return d_correlations[n]; }

private:
    void mark(const sample* symbols)
    {
        const float_tag d;
        const float_vector bias = hn::Set(d, d_bias), first_tap = hn::Set(d, d_first_tap),
                           one = hn::Set(d, 1);
        const float_vector plain_limit = hn::Set(d, limit(d_first_tap * d_first_tap)),
                           informed_limit = hn::Set(d, limit(energy(d_matched)));
        d_is_uncertain.assign(d_count / 64 + 1, 0);
        for (std::size_t n = 0, count = d_count; n < count; n += float_lanes) {
            const auto size = [&](const sample* values, float_vector gain) HWY_ATTR {
                float_vector squares[2];
                for (std::size_t v = 0; v < 2; ++v) {
                    const auto load = [&](const sample* from) HWY_ATTR {
                        return hn::LoadU(d, reinterpret_cast<const float*>(from + n) +
                                                v * float_lanes);
                    };
                    const float_vector sum =
                        hn::MulAdd(load(values), gain, hn::Mul(load(symbols), bias));
                    squares[v] = hn::Mul(sum, sum);
                }
#if HWY_TARGET == HWY_SCALAR
                return hn::Add(squares[0], squares[1]);
#else
                return hn::Add(hn::ConcatEven(d, squares[1], squares[0]),
                               hn::ConcatOdd(d, squares[1], squares[0]));
#endif
            };
            std::uint8_t bytes[8] = {};
            hn::StoreMaskBits(d,
                              hn::Or(hn::Ge(size(d_residual.data(), first_tap), plain_limit),
                                     hn::Ge(size(d_correlations.data(), one), informed_limit)),
                              bytes);
            d_is_uncertain[n / 64] |= std::uint64_t(bytes[0] | bytes[1] << 8) << n % 64;
        }
    }

    unit_constellation d_constellation;
    std::vector<sample> d_cancelling, d_matched;
    float d_first_tap = 1, d_bias = 0;
    std::size_t d_count = 0;
    std::vector<sample> d_symbols, d_residual, d_correlations;
    std::vector<std::uint64_t> d_is_uncertain; ///< A bit for each symbol.
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
