// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/ep/demapper.h"

#include <algorithm>
#include <bit>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/ep/demapper.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<float, demapper_padding> d;
using vec = hn::Vec<decltype(d)>;
constexpr std::size_t lanes = hn::MaxLanes(d), most_points = 256;

/// Nats below the best point. A weight this small is still a normal float after any product here.
constexpr float faintest = -50;

constexpr float impossible = -1e30F;

HWY_INLINE vec weight_of(vec score, vec best)
{
    return hn::Exp(d, hn::Max(score - best, hn::Set(d, faintest)));
}

struct moments {
    vec re, im, variance;
    vec best, total; ///< The estimate's log-likelihood is best + ln total.
};

/// One part of a grid's points. Returns the mean, and takes its share into the rest of `sums`.
HWY_INLINE vec level_moments(std::span<const float> levels, vec x, vec precision, moments& sums)
{
    const auto score = [&](float level) HWY_ATTR {
        const vec miss = x - hn::Set(d, level);
        return hn::Neg(precision) * miss * miss;
    };
    if (levels.size() == 1) {
        sums.best += score(levels[0]);
        return hn::Set(d, levels[0]);
    }
    vec best = hn::Set(d, impossible), total = hn::Zero(d), mean = total, power = total;
    for (const float level : levels)
        best = hn::Max(best, score(level));
    for (const float level : levels) {
        const vec weight = weight_of(score(level), best);
        total += weight;
        mean = hn::MulAdd(weight, hn::Set(d, level), mean);
        power = hn::MulAdd(weight, hn::Set(d, level * level), power);
    }
    const vec scale = hn::Set(d, 1.F) / total;
    mean *= scale;
    sums.variance += hn::NegMulAdd(mean, mean, power * scale);
    sums.best += best;
    sums.total *= total;
    return mean;
}

/// The log-posterior of every point, for the symbols from `n` on. Returns the greatest.
HWY_INLINE vec score_points(const demapper_alphabet& alphabet, const noisy_symbols& in,
                            std::size_t n, vec* scores)
{
    vec x, y, best = hn::Set(d, impossible);
    hn::LoadInterleaved2(d, reinterpret_cast<const float*>(&in.estimates[n]), x, y);
    const unsigned bits = in.prior_llrs.empty() ? 0 : alphabet.bits;
    for (std::size_t k = 0; k < alphabet.points.size(); ++k) {
        const vec re = x - hn::Set(d, alphabet.points[k].real());
        const vec im = y - hn::Set(d, alphabet.points[k].imag());
        vec score = hn::NegMulAdd(hn::Set(d, in.precision), hn::MulAdd(re, re, im * im),
                                  hn::Set(d, alphabet.log_priors[k]));
        // A prior counts against the other value, so that a certain one rounds nothing away.
        for (unsigned bit = 0; bit < bits; ++bit) {
            const vec llr = hn::LoadU(d, &in.prior_llrs[bit * in.estimates.size() + n]);
            const bool one = (unsigned(alphabet.labels[k]) >> (bits - 1 - bit) & 1U) != 0;
            score += hn::Min(one ? llr : hn::Neg(llr), hn::Zero(d));
        }
        scores[k] = score;
        best = hn::Max(best, score);
    }
    return best;
}

HWY_INLINE moments point_moments(const demapper_alphabet& alphabet, const noisy_symbols& in,
                                 std::size_t n)
{
    vec scores[most_points];
    const vec best = score_points(alphabet, in, n, scores);
    vec total = hn::Zero(d), re = total, im = total, power = total;
    for (std::size_t k = 0; k < alphabet.points.size(); ++k) {
        const vec weight = weight_of(scores[k], best);
        total += weight;
        re = hn::MulAdd(weight, hn::Set(d, alphabet.points[k].real()), re);
        im = hn::MulAdd(weight, hn::Set(d, alphabet.points[k].imag()), im);
        power = hn::MulAdd(weight, hn::Set(d, std::norm(alphabet.points[k])), power);
    }
    const vec scale = hn::Set(d, 1.F) / total;
    re *= scale;
    im *= scale;
    return {re, im, power * scale - hn::MulAdd(re, re, im * im), best, total};
}

HWY_INLINE moments grid_moments(const demapper_alphabet& alphabet, vec x, vec y, vec precision)
{
    moments sums{x, y, hn::Zero(d), hn::Set(d, alphabet.log_priors[0]), hn::Set(d, 1.F)};
    sums.re = level_moments(alphabet.real_levels, x, precision, sums);
    sums.im = level_moments(alphabet.imaginary_levels, y, precision, sums);
    return sums;
}

/// The logarithm of the summed posteriors of the points whose label has `value` under `mask`.
HWY_INLINE vec log_sum(const demapper_alphabet& alphabet, const vec* scores, unsigned mask,
                       unsigned value, bool max_log)
{
    vec best = hn::Set(d, impossible), total = hn::Zero(d);
    for (std::size_t k = 0; k < alphabet.points.size(); ++k)
        if ((alphabet.labels[k] & mask) == value)
            best = hn::Max(best, scores[k]);
    if (max_log)
        return best;
    for (std::size_t k = 0; k < alphabet.points.size(); ++k)
        if ((alphabet.labels[k] & mask) == value)
            total += weight_of(scores[k], best);
    return best + hn::Log(d, hn::Max(total, hn::Set(d, 1.F)));
}

} // namespace

void posteriors_of(const demapper_alphabet& alphabet, const noisy_symbols& in,
                   const posteriors& out)
{
    const bool on_grid = !alphabet.real_levels.empty() && in.prior_llrs.empty();
    const vec precision = hn::Set(d, in.precision);
    for (std::size_t n = 0; n < in.estimates.size(); n += lanes) {
        vec x, y;
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(&in.estimates[n]), x, y);
        const moments found =
            on_grid ? grid_moments(alphabet, x, y, precision) : point_moments(alphabet, in, n);
        hn::StoreInterleaved2(found.re, found.im, d, reinterpret_cast<float*>(out.means + n));
        hn::StoreU(hn::Max(found.variance, hn::Zero(d)), d, out.variances + n);
        const vec if_sent = found.best + hn::Log(d, found.total);
        hn::StoreU(hn::Neg(hn::MulAdd(precision, hn::MulAdd(x, x, y * y), if_sent)), d,
                   out.silence + n);
    }
}

void decisions_of(const demapper_alphabet& alphabet, const noisy_symbols& in, std::uint8_t* indices,
                  float* llrs)
{
    vec scores[most_points];
    for (std::size_t n = 0; n < in.estimates.size(); n += lanes) {
        const vec best = score_points(alphabet, in, n, scores);
        vec index = hn::Zero(d);
        for (std::size_t k = 1; k < alphabet.points.size(); ++k)
            index = hn::IfThenElse(scores[k] == best, hn::Set(d, float(k)), index);
        constexpr hn::Rebind<std::uint8_t, decltype(d)> bytes;
        hn::StoreU(hn::DemoteTo(bytes, hn::NearestInt(index)), bytes, indices + n);
        for (unsigned bit = 0; llrs != nullptr && bit < alphabet.bits; ++bit) {
            const unsigned mask = 1U << (alphabet.bits - 1 - bit);
            const std::size_t at = bit * in.estimates.size() + n;
            const vec llr = log_sum(alphabet, scores, mask, mask, in.max_log) -
                            log_sum(alphabet, scores, mask, 0, in.max_log);
            hn::StoreU(in.prior_llrs.empty() ? llr : llr - hn::LoadU(d, &in.prior_llrs[at]), d,
                       llrs + at);
        }
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
namespace
{

/// The distinct values, to within the rounding of points that were computed.
template <class Part>
std::vector<float> levels_of(std::span<const sample> points, const Part& part)
{
    constexpr float rounding = 1e-5F;
    std::vector<float> levels(points.size());
    std::ranges::transform(points, levels.begin(), part);
    std::ranges::sort(levels);
    const auto repeats =
        std::ranges::unique(levels, [](float a, float b) { return std::abs(b - a) < rounding; });
    levels.erase(repeats.begin(), repeats.end());
    return levels;
}

} // namespace

HWY_EXPORT(posteriors_of);
HWY_EXPORT(decisions_of);

demapper_alphabet::demapper_alphabet(const detector_task& task)
    : points(task.points), log_priors(task.log_priors), labels(task.labels),
      bits(unsigned(std::bit_width(task.points.size() - 1)))
{
    if (labels.empty()) {
        labels.resize(points.size());
        std::iota(labels.begin(), labels.end(), 0);
    }
    std::vector<float> re = levels_of(points, [](sample point) { return point.real(); });
    std::vector<float> im = levels_of(points, [](sample point) { return point.imag(); });
    if (log_priors.empty() && re.size() * im.size() == points.size()) {
        real_levels = std::move(re);
        imaginary_levels = std::move(im);
    }
    log_priors.resize(points.size());
    const float total =
        std::transform_reduce(log_priors.begin(), log_priors.end(), 0.F, std::plus(),
                              [](float prior) { return std::exp(prior); });
    for (float& prior : log_priors)
        prior -= std::log(total);
}

void find_posteriors(const demapper_alphabet& alphabet, const noisy_symbols& in,
                     const posteriors& out)
{
    HWY_DYNAMIC_DISPATCH(posteriors_of)(alphabet, in, out);
}

void demap(const demapper_alphabet& alphabet, const noisy_symbols& in, std::uint8_t* indices,
           float* llrs)
{
    HWY_DYNAMIC_DISPATCH(decisions_of)(alphabet, in, indices, llrs);
}

} // namespace gr::mlse
#endif
