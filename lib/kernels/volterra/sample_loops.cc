// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/sample_loops.h"

#include <algorithm>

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

void add_neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> sums)
{
    const auto add = [&](complexes sum, complexes earlier, complexes later) HWY_ATTR {
        return add_correlation(sum, normalized(earlier, input_level),
                               normalized(later, input_level));
    };
    std::size_t n = 0;
    for (; rate == 1 && n + lanes <= sums.size(); n += lanes)
        store_samples(add(load_samples(&sums[n]), load_samples(raw + n), load_samples(raw + n + 1)),
                      &sums[n]);
    for (; rate == 2 && n + lanes <= sums.size(); n += lanes) {
        const auto [first, second] = load_sample_pairs(raw + 2 * n);
        const auto [third, fourth] = load_sample_pairs(raw + 2 * n + 2);
        store_samples(add(add(load_samples(&sums[n]), first, third), second, fourth), &sums[n]);
    }
    for (; n < sums.size(); ++n) {
        for (std::size_t i = n * rate; i < (n + 1) * rate; ++i)
            sums[n] += input_level(raw[i + rate]) * std::conj(input_level(raw[i]));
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
HWY_EXPORT(add_neighbour_products);
HWY_EXPORT(real_head);
HWY_EXPORT(highest_power);

std::size_t real_head(std::span<const sample> in) { return HWY_DYNAMIC_DISPATCH(real_head)(in); }

void normalize(const sample* raw, level input_level, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(normalize)(raw, input_level, out);
}

void add_neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> sums)
{
    HWY_DYNAMIC_DISPATCH(add_neighbour_products)(raw, input_level, rate, sums);
}

float highest_power(std::span<const sample> in, sample centre)
{
    return HWY_DYNAMIC_DISPATCH(highest_power)(in, centre);
}

} // namespace gr::mlse::volterra
#endif
