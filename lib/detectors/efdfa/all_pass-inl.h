// SPDX-License-Identifier: GPL-3.0-or-later
// The filter G* / G, which turns the channel round in time and keeps all distances.
#if defined(MLSE_ALL_PASS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_ALL_PASS_INL_H
#undef MLSE_ALL_PASS_INL_H
#else
#define MLSE_ALL_PASS_INL_H
#endif

#include "dsp/prediction.h"
#include "dsp/vector_ops.h"
#include "trellis/interference-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// G is minimum phase, so the recursion is stable from early to late. It runs a block at a time:
/// each input of the block, and each output before it, adds a column of its own.
class all_pass
{
public:
    /// The zeros on each side of both signals.
    static constexpr std::size_t margin = 2 * max_channel_memory + float_lanes;

    void set_taps(std::span<const sample> taps)
    {
        const std::size_t memory = taps.size() - 1;
        const auto tap = [&](std::size_t lag) {
            return lag > memory ? complex_double()
                                : complex_double(taps[lag]) / double(taps[0].real());
        };
        d_matched.resize(taps.size());
        for (std::size_t lag = 0; lag <= memory; ++lag)
            d_matched[lag] = sample(std::conj(tap(lag)));

        complex_double response[block] = {1};
        for (std::size_t i = 1; i < block; ++i)
            for (std::size_t lag = 1; lag <= i; ++lag)
                response[i] -= tap(lag) * response[i - lag];
        d_columns.assign((block + memory) * 2 * block, 0);
        for (std::size_t i = 0; i < block; ++i) {
            for (std::size_t input = 0; input <= i; ++input)
                set_element(input, i, sample(response[i - input]));
            for (std::size_t age = 1; age <= memory; ++age) {
                complex_double sum = 0;
                for (std::size_t input = 0; input <= i; ++input)
                    sum -= tap(age + input) * response[i - input];
                set_element(block + memory - age, i, sample(sum));
            }
        }
    }

    void run(const detector_window& window)
    {
        const std::size_t memory = d_matched.size() - 1, count = window.symbols + memory;
        d_samples.resize(window.symbols + 2 * margin);
        copy_limited(window.samples.first(count), &d_samples[margin], sample_limit);
        std::fill_n(d_samples.rbegin(), margin - memory, 0);

        d_reversed.resize(d_samples.size());
        std::fill_n(d_reversed.begin(), margin, 0);
        const auto reversed =
            std::span(d_reversed).subspan(margin - memory, round_up(count, block));
        fir(d_matched, &d_samples[margin - memory], reversed);
        for (std::size_t first = 0; first < count; first += block)
            divide(&reversed[first], memory);
        // Taps that are not quite minimum phase make it grow without bound.
        copy_limited(reversed, reversed.data(), sample_limit);
    }

    /// The window's samples, clipped.
    const sample* samples() const { return &d_samples[margin]; }
    /// Sample n holds symbols n, n + 1, ... through the conjugate taps.
    const sample* reversed() const { return &d_reversed[margin]; }

private:
    static constexpr std::size_t block = float_lanes; ///< Samples, which fill two vectors.

    /// A column comes twice: for the real part of its sample, and times j for the imaginary part.
    void set_element(std::size_t column, std::size_t i, sample value)
    {
        d_columns[2 * block * column + i] = value;
        d_columns[2 * block * column + block + i] = value * sample(0, 1);
    }

    /// Replaces a block of inputs with its outputs.
    HWY_INLINE void divide(sample* signal, std::size_t memory) const
    {
        const float_tag d;
        const auto* column = reinterpret_cast<const float*>(d_columns.data());
        float_vector sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
        const auto add = [&](const sample* from, const sample* end) HWY_ATTR {
            for (; from != end; ++from)
                for (std::size_t v = 0; v < 4; ++v, column += float_lanes)
                    sums[v] = hn::MulAdd(hn::Set(d, v < 2 ? from->real() : from->imag()),
                                         hn::Load(d, column), sums[v]);
        };
        add(signal, signal + block);
        add(signal - memory, signal);
        for (std::size_t v = 0; v < 2; ++v)
            hn::StoreU(hn::Add(sums[v], sums[v + 2]), d,
                       reinterpret_cast<float*>(signal) + v * float_lanes);
    }

    std::vector<sample> d_matched, d_samples, d_reversed;
    aligned_vector<sample> d_columns; ///< Of the inputs, then of the outputs from the oldest on.
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
