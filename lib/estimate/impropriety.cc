// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/impropriety.h"

#include "dsp/fft.h"
#include "dsp/sample_moves.h"
#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <numbers>

namespace gr::mlse
{

bool is_improper(std::span<const sample> samples, std::int64_t sps, double rotation)
{
    // Symbols in a sum: so few that a small offset of the carrier does not spoil it.
    constexpr std::int64_t piece = 32;
    // Of the squared mean product, over the squared power. Noise gives 0.04, and BPSK about 0.5.
    constexpr double least_share = 0.11;
    const std::int64_t pieces = (std::ssize(samples) / sps - 2) / piece, count = pieces * piece;
    if (pieces < 1)
        return false;
    std::vector<sample> turned(samples.begin(), samples.end()), mirrored(turned.size()), one(count),
        other(count), sums(pieces);
    rotate(turned, 0, -rotation / double(sps));
    std::ranges::transform(turned, mirrored.begin(), [](sample x) { return std::conj(x); });
    double sum = 0;
    for (std::int64_t phase = 0; phase < sps; ++phase) {
        pick(&turned[phase], sps, one);
        for (std::int64_t lag = 0; lag <= sps; ++lag) {
            pick(&mirrored[phase + lag], sps, other);
            group_inners(one, other.data(), piece, sums.data());
            sum += energy(sums) / double(pieces * sps * (sps + 1));
        }
    }
    return sum > least_share * std::pow(energy(samples) / double(samples.size()) * piece, 2);
}

double carrier_of_real_symbols(const branch_rows& branches, std::int64_t sps, double rotation,
                               double usual, double range)
{
    const std::size_t count = branches.planes[0].size() - 1;
    fft<float> transform(std::bit_ceil(4 * count));
    std::vector<float> power(transform.size());
    for (std::size_t b = 0; b < branches.planes.size(); ++b)
        for (std::size_t lag = 0; lag <= std::size_t(sps); ++lag) {
            const std::size_t phase = b % sps + lag;
            const std::span<sample> product = transform.in().first(count);
            multiply(std::span(branches.planes[b]).first(count),
                     &branches.planes[b - b % sps + phase % sps][phase / sps], product.data());
            rotate(product, 0, -2 * rotation);
            add_powers(transform.forward(), power.data());
        }
    const auto size = std::int64_t(power.size());
    const double step = std::numbers::pi / double(size);
    const auto at = [&](std::int64_t bin) { return double(power[wrapped(bin, size)]); };
    const auto merit = [&](std::int64_t bin) {
        constexpr double unusual_handicap = 3;
        return at(bin) / (std::abs(double(bin)) * step > usual ? unusual_handicap : 1);
    };
    std::int64_t best = 0;
    for (std::int64_t most = std::llround(range / step), bin = -most; bin <= most; ++bin)
        best = merit(bin) > merit(best) ? bin : best;
    const double bend = 2 * at(best) - at(best - 1) - at(best + 1);
    return step *
           (double(best) +
            (bend > 0 ? std::clamp((at(best + 1) - at(best - 1)) / (2 * bend), -0.5, 0.5) : 0));
}

} // namespace gr::mlse
