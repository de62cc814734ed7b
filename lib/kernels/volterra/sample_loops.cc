// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/sample_loops.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/volterra/sample_loops.cc"
#include <hwy/foreach_target.h>

#include "kernels/volterra/terms/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::volterra::HWY_NAMESPACE
{

void normalize(const sample* raw, level input_level, std::span<sample> out)
{
    std::size_t n = 0;
    for (; n + lanes <= out.size(); n += lanes)
        store_samples(normalized(load_samples(raw + n), input_level), &out[n]);
    std::transform(raw + n, raw + out.size(), out.data() + n, input_level);
}

void neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> out)
{
    const auto at = [&](std::size_t n)
                        HWY_ATTR { return normalized(load_samples(raw + n), input_level); };
    // A quarter of the longest sync word, and enough to show the power to about a fifth.
    constexpr std::size_t run_symbols = 64, highest_rate = 2;
    const std::size_t run = run_symbols * rate;
    alignas(64) std::array<float, run_symbols * highest_rate> re, im;
    for (std::size_t first = 0; first < out.size(); first += run) {
        const std::size_t count = std::min(run, out.size() - first), whole = count / lanes * lanes;
        floats energies = hn::Zero(df);
        for (std::size_t n = 0; n < whole; n += lanes) {
            const complexes product = times(conjugate(at(first + n)), at(first + n + rate));
            energies = hn::Add(energies, norm(product));
            store(product, &re[n], &im[n]);
        }
        float energy = total(energies) + 1e-30F;
        for (std::size_t n = whole; n < count; ++n) {
            const sample product =
                std::conj(input_level(raw[first + n])) * input_level(raw[first + n + rate]);
            energy += std::norm(product);
            re[n] = product.real();
            im[n] = product.imag();
        }
        const float gain = std::sqrt(float(count) / energy);
        for (std::size_t n = 0; n < whole; n += lanes) {
            const complexes product = load(&re[n], &im[n]);
            store_samples(
                {hn::Mul(product.re, hn::Set(df, gain)), hn::Mul(product.im, hn::Set(df, gain))},
                &out[first + n]);
        }
        for (std::size_t n = whole; n < count; ++n)
            out[first + n] = gain * sample(re[n], im[n]);
    }
}

std::size_t real_head(std::span<const sample> in)
{
    std::size_t n = 0;
    while (n + lanes <= in.size() && hn::AllTrue(df, hn::Eq(load_samples(&in[n]).im, hn::Zero(df))))
        n += lanes;
    while (n < in.size() && in[n].imag() == 0)
        ++n;
    return n;
}

float highest_power(std::span<const sample> in, sample centre)
{
    floats most = hn::Zero(df);
    std::size_t n = 0;
    for (; n + lanes <= in.size(); n += lanes)
        most = hn::Max(most, norm(minus(load_samples(&in[n]), broadcast(centre))));
    float highest = hn::GetLane(hn::MaxOfLanes(df, most));
    for (; n < in.size(); ++n)
        highest = std::max(highest, std::norm(in[n] - centre));
    return highest;
}

} // namespace gr::mlse::volterra::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse::volterra
{

HWY_EXPORT(normalize);
HWY_EXPORT(neighbour_products);
HWY_EXPORT(real_head);
HWY_EXPORT(highest_power);

std::size_t real_head(std::span<const sample> in) { return HWY_DYNAMIC_DISPATCH(real_head)(in); }

void normalize(const sample* raw, level input_level, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(normalize)(raw, input_level, out);
}

void neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(neighbour_products)(raw, input_level, rate, out);
}

float highest_power(std::span<const sample> in, sample centre)
{
    return HWY_DYNAMIC_DISPATCH(highest_power)(in, centre);
}

} // namespace gr::mlse::volterra
#endif
