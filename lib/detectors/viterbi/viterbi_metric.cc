// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/viterbi/viterbi_metric.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

namespace gr::mlse
{
namespace
{

struct interval {
    float low = std::numeric_limits<float>::max(), high = std::numeric_limits<float>::lowest();

    void include(float x)
    {
        low = std::min(low, x);
        high = std::max(high, x);
    }
    float width() const { return high - low; }
    float middle() const { return (low + high) / 2; }
};

/// Fills a table, shifts its middle to zero, and returns its width.
template <class Entry>
float fill_centred(std::vector<float>& values, std::size_t rows, std::size_t columns,
                   const Entry& entry)
{
    values.resize(rows * columns);
    interval range;
    for (std::size_t row = 0; row < rows; ++row)
        for (std::size_t column = 0; column < columns; ++column)
            range.include(values[row * columns + column] = entry(row, column));
    for (float& v : values)
        v -= range.middle();
    return range.width();
}

float larger_part(sample x) { return std::max(std::abs(x.real()), std::abs(x.imag())); }

/// Whether the points are the corners of an upright rectangle, or the ends of one of its sides.
bool at_corners(std::span<const sample> points, const interval& x, const interval& y)
{
    const float tolerance = 1e-4F * (x.width() + y.width());
    const auto at_an_end = [&](float v, const interval& range) {
        return v - range.low < tolerance || range.high - v < tolerance;
    };
    const std::size_t corners = (x.width() > tolerance ? 2 : 1) * (y.width() > tolerance ? 2 : 1);
    return points.size() == corners && std::ranges::all_of(points, [&](sample p) {
               return at_an_end(p.real(), x) && at_an_end(p.imag(), y);
           });
}

/// The most that the other symbols can add to either part of z.
float peak_interference(std::span<const sample> points, std::span<const sample> s)
{
    float sum = 0;
    for (const sample lag : s.subspan(1))
        for (const sample side : {lag, std::conj(lag)}) {
            float most = 0;
            for (const sample point : points)
                most = std::max(most, larger_part(side * point));
            sum += most;
        }
    return sum;
}

/// The least distance of an error event that continues these errors, if below `best`. The steps
/// are the gap both ways and zero, and then perhaps the two imaginary ones.
float least_distance(std::span<const sample> s, std::span<const sample> steps,
                     std::span<sample> errors, std::size_t length, float so_far, float best)
{
    sample interference;
    for (std::size_t l = 1; l < s.size() && l <= length; ++l)
        interference += s[l] * errors[length - l];
    if (length + 1 == errors.size()) { // The last step simply opposes the interference.
        const float gap = steps[0].real();
        const float against =
            steps.size() > 3 ? larger_part(interference) : std::abs(interference.real());
        return std::min(best, so_far + gap * (s[0].real() * gap - 2 * against));
    }
    for (const sample step : length == 0 ? steps.first(1) : steps) {
        errors[length] = step;
        const float distance =
            so_far + (std::conj(step) * (s[0] * step + 2.F * interference)).real();
        best = least_distance(s, steps, errors, length + 1, distance, std::min(best, distance));
    }
    return best;
}

} // namespace

void viterbi_metric::build(const detector_task& task, const channel_model& model, bool in_16_bits)
{
    const std::span<const sample> p = task.points, s = model.taps;
    points = unsigned(p.size());
    memory = model.memory();
    narrow = in_16_bits;
    tag_bits = std::max<unsigned>(std::bit_width(points - 1), narrow ? 2 : 4);

    interval x, y;
    float reach = 0, largest = 0;
    for (const sample a : p) {
        x.include(a.real());
        y.include(a.imag());
        largest = std::max(largest, larger_part(a));
    }
    const sample centre(x.middle(), y.middle());
    for (const sample a : p)
        reach = std::max(reach, std::abs((a - centre).real()) + std::abs((a - centre).imag()));
    real = y.width() < 1e-6F;

    // Past the interference, a corner point is certain, so clipping there changes no decision.
    const float interference = peak_interference(p, s), s0 = std::max(s[0].real(), 1e-3F);
    if (!narrow)
        clip = 4 * (interference + s0 * largest);
    else if (task.log_priors.empty() && at_corners(p, x, y))
        clip = interference + s0 * (larger_part(centre) + largest / 4);
    else
        clip = interference + 1.5F * s0 * largest;

    // A prior past this bound already rules its point out.
    const float certain = 4 * reach * (clip + interference + s0 * largest);
    std::vector<float>&sums = d_sums, &pairs = d_pairs;
    float table_range = fill_centred(sums, 1, points, [&](std::size_t, std::size_t a) {
        const float prior = task.log_priors.empty() ? 0 : model.noise * task.log_priors[a];
        return std::max(prior, -2 * certain) - s[0].real() * std::norm(p[a]);
    });
    float start_range = 0, last_range = 0;
    pairs.clear();
    for (unsigned l = 1; l <= memory; ++l) {
        last_range = fill_centred(pairs, points, points, [&](std::size_t j, std::size_t a) {
            return -2 * (std::conj(p[a]) * s[l] * p[j]).real();
        });
        table_range += last_range;
        start_range += float(l) * last_range;
        if (l == memory)
            break;
        const std::size_t shorter = sums.size();
        sums.resize(shorter * points);
        for (std::size_t j = points; j-- > 0;)
            for (std::size_t i = 0; i < shorter; i += points)
                for (std::size_t a = 0; a < points; ++a)
                    sums[j * shorter + i + a] = sums[i + a] + pairs[j * points + a];
    }
    states = memory == 0 ? 1 : unsigned(sums.size());

    // Any state follows from the best one in `memory` steps, which bounds their spread.
    const double sample_range = 4 * reach * clip;
    const double pin = narrow ? 0 : 1.01 * (sample_range + 2 * table_range);
    const double step = sample_range + table_range + pin, start = 1.01 * start_range + step / 100;
    const double spread = std::max(memory * step, start + (memory - 1.0) * step);
    scale = (narrow ? 32000 : 2e9) / (spread + (step + pin) / 2 + last_range);

    const double units = 1 / resolution();
    const auto whole = [&](double cost) {
        return std::int32_t(std::lrint(cost * units) * std::int64_t(1U << tag_bits));
    };
    half_range = whole(sample_range / 2);
    start_penalty = whole(start);
    pin_penalty = whole(pin);
    inner.resize(sums.size());
    std::ranges::transform(sums, inner.begin(), whole);
    oldest.resize(pairs.size());
    for (std::size_t j = 0; j * points < pairs.size(); ++j)
        for (std::size_t i = j * points; i < (j + 1) * points; ++i)
            oldest[i] = whole(pairs[i]) + std::int32_t(j);
    weights.resize(points);
    std::ranges::transform(p, weights.begin(),
                           [&](sample a) { return float(2 * scale) * (a - centre); });
    silent_start.assign(memory, {});
    for (unsigned n = 0; n < memory; ++n)
        for (unsigned l = n + 1; l <= memory; ++l)
            silent_start[n] += s[l] * p[0];
}

namespace
{
float least_gap(std::span<const sample> points)
{
    float gap = std::numeric_limits<float>::max();
    for (std::size_t i = 0; i < points.size(); ++i)
        for (std::size_t j = 0; j < i; ++j)
            gap = std::min(gap, std::abs(points[i] - points[j]));
    return gap;
}

// Rounding adds noise of about one resolution step to the margin of an error event, whose own
// spread is its squared distance over 4.5 at an error rate of 1e-6.
bool resolves(const viterbi_metric& narrow, float distance)
{
    return narrow.resolution() < 0.01 * distance;
}
} // namespace

// No event is nearer than one error in the lowest part of the spectrum.
bool narrow_is_plainly_safe(const viterbi_metric& narrow, const detector_task& task,
                            const channel_model& model)
{
    float lowest = model.taps[0].real();
    for (const sample lag : std::span(model.taps).subspan(1))
        lowest -= 2 * std::sqrt(std::norm(lag));
    const float gap = least_gap(task.points);
    return resolves(narrow, lowest * gap * gap);
}

bool narrow_is_safe(const viterbi_metric& narrow, const detector_task& task,
                    const channel_model& model)
{
    if (narrow_is_plainly_safe(narrow, task, model))
        return true;
    const float gap = least_gap(task.points);
    // Along a run of repeating data the rounding adds up. An error that repeats with it, in a null
    // of the channel, must gain distance faster.
    for (const sample turn : {sample(1), sample(-1), sample(0, 1), sample(0, -1)}) {
        sample phasor = 1;
        float spectrum = model.taps[0].real();
        for (const sample lag : std::span(model.taps).subspan(1))
            spectrum += 2 * ((narrow.real ? lag.real() : lag) * (phasor *= turn)).real();
        if (spectrum * gap * gap < 2 * narrow.resolution())
            return false;
    }
    const std::array<sample, 5> steps{{{gap, 0}, {-gap, 0}, {0, 0}, {0, gap}, {0, -gap}}};
    std::array<sample, 8> errors;
    const float distance = least_distance(model.taps, std::span(steps).first(narrow.real ? 3 : 5),
                                          std::span(errors).first(narrow.real ? 8 : 6), 0, 0,
                                          std::numeric_limits<float>::max());
    return resolves(narrow, distance);
}

} // namespace gr::mlse
