// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/sample_store.h"

#include "dsp/vector_ops.h"
#include "kernels/volterra/sample_loops.h"

#include <cmath>

namespace gr::mlse::volterra
{
namespace
{

constexpr sample missing = std::numeric_limits<float>::quiet_NaN();

// These are in cycles per symbol.
/// The plain filter passes a roll-off of 0.7 whole.
constexpr double plain_transition = 0.3;
/// The splitter has its edges this far from zero and from half the sample rate, and passes all from
/// 0.085 on, which is where the band of V.29 begins.
constexpr double splitter_margin = 0.03, splitter_transition = 0.11;

/// Symbols that the two filters reach on each side, by Kaiser's rule and with room for rounding.
constexpr double plain_reach = 8, splitter_reach = 18;
/// Working samples that are filtered at once, which keeps the scratch in the cache.
constexpr std::int64_t piece = 512;
/// A sample of more power than this is taken for a fault, as is one that is not finite.
constexpr float absurd_power = 1e30F;

/// A value that is near the input's DC offset, on the scale of the signal, and is no spike.
sample typical(std::span<const sample> in)
{
    std::array<sample, 3> some{in.front(), in[in.size() / 2], in.back()};
    std::ranges::replace_if(
        some, [](sample x) { return !(std::norm(x) < absurd_power); }, sample());
    std::ranges::sort(some, {}, [](sample x) { return std::norm(x); });
    return some[1];
}

} // namespace

sample_store::band_filter::band_filter(double low, double high, double transition)
    : low_pass(std::abs(high - low) / 2, transition), centre(std::numbers::pi * (low + high)),
      dc_gain(1)
{
    if (centre == 0)
        return;
    std::vector<sample> moved(2 * low_pass.reach() + 1, 1.F);
    rotate(moved, centre * double(low_pass.reach()), -centre);
    dc_gain = low_pass.at(moved, double(low_pass.reach()));
}

sample_store::sample_store(double sps, double carrier, double first)
    : d_sps(sps), d_carrier(carrier), d_first(first), d_rate(rate_for(sps))
{
    std::fill_n(d_samples.extend(margin), margin, missing);
}

std::int64_t sample_store::symbols() const
{
    const double nominal = double(received()) / d_sps;
    return std::int64_t(std::ceil(nominal - 1e-6)) - std::llround(d_clock.delay_at(nominal));
}

std::int64_t sample_store::index_of(std::int64_t input) const
{
    const double nominal = double(input) / d_sps;
    return std::llround((nominal - d_clock.delay_at(nominal) / (1 + d_clock.slope)) * d_rate);
}

double sample_store::time_of(std::int64_t index) const
{
    const double symbol = double(index) / d_rate;
    return d_first + (symbol + d_clock.delay_at(symbol)) * d_sps;
}

/// A real signal must have room for its band between zero and half the sample rate.
bool sample_store::can_split() const
{
    return resamples(d_sps) && std::abs(d_carrier) >= 0.5 && std::abs(d_carrier) + 0.5 <= d_sps / 2;
}

double sample_store::lookahead() const
{
    return d_rate == 1 ? 0 : can_split() ? splitter_reach : plain_reach;
}

void sample_store::push(std::span<const sample> in)
{
    if (d_real_until == received())
        d_real_until += std::int64_t(real_head(in));
    std::copy_n(in.data(), in.size(), d_input.extend(in.size())); // GCC makes ranges::copy scalar.
}

void sample_store::blank(std::int64_t end)
{
    const std::int64_t count = end - std::max(d_blanked, d_input.begin());
    if (count <= 0)
        return;
    d_guard.clean({d_input.at(d_input.begin()), d_input.at(end)}, std::size_t(count), d_peak);
    d_blanked = end;
}

bool sample_store::make(std::int64_t end)
{
    end += d_padding.value_or(0);
    if (end <= d_made)
        return true;
    const double reads_to = copies() ? double(end) : time_of(end) + lookahead() * d_sps;
    if (!d_padding && reads_to > double(received()))
        return false;
    blank(std::min(std::int64_t(std::ceil(reads_to)), received()));
    if (margin + end > d_samples.end())
        d_samples.extend(margin + end - d_samples.end());
    if (d_stretches.back().clock != d_clock)
        d_stretches.push_back({d_made, d_clock});
    const std::int64_t last = std::clamp(copies() ? received() : d_rate * symbols(), d_made, end);
    if (!copies())
        for (std::int64_t first = d_made; first < last; first += piece)
            interpolate(first,
                        {d_samples.at(margin + first), std::size_t(std::min(piece, last - first))});
    else if (last > d_made)
        std::copy(d_input.at(d_made), d_input.at(last), d_samples.at(margin + d_made));
    std::fill(d_samples.at(margin + last), d_samples.at(margin + end), missing);
    d_made = end;
    return true;
}

const sample_store::band_filter& sample_store::filter(bool split)
{
    std::shared_ptr<const band_filter>& made = d_filters[split ? 1 : 0];
    if (made)
        return *made;
    if (d_sps == 2 && d_carrier == 0) {
        // The usual one is made once, since that takes most of a millisecond.
        static const auto usual =
            std::make_shared<const band_filter>(-0.5, 0.5, plain_transition / 2);
        made = usual;
        return *made;
    }
    const double centre = std::abs(d_carrier), width = std::min(1.0, d_sps / 2);
    const double low = split ? std::max(centre - width, splitter_margin) : centre - width;
    const double high =
        split ? std::min(centre + width, d_sps / 2 - splitter_margin) : centre + width;
    const double scale = (d_carrier < 0 ? -1 : 1) / d_sps;
    made = std::make_shared<band_filter>(low * scale, high * scale,
                                         (split ? splitter_transition : plain_transition) / d_sps);
    return *made;
}

// The filter's gain differs slightly from one instant to the next, which would turn a large offset
// into a tone. So the offset goes around it. Outside the stream the input keeps to that offset.
void sample_store::interpolate(std::int64_t first, std::span<sample> out)
{
    const double start = time_of(first), stop = time_of(first + std::ssize(out));
    const bool real = double(d_real_until) >=
                      std::min(std::floor(stop + lookahead() * d_sps), double(received()));
    const band_filter& band = filter(can_split() && real);
    const std::int64_t from = std::int64_t(std::floor(start)) - band.low_pass.reach(),
                       to = std::int64_t(std::floor(stop)) + band.low_pass.reach() + 1;
    const std::int64_t begin = std::clamp(from, d_input.begin(), received());
    const std::span held(d_input.at(begin), d_input.at(std::clamp(to, begin, received())));
    const sample offset = held.empty() ? 0 : typical(held);
    d_scratch.assign(to - from + 2, {});
    if (energy(held) < absurd_power)
        offset_and_scale(held, d_scratch.data() + (held.empty() ? 0 : begin - from), offset, 1,
                         absurd_power);
    else
        std::ranges::transform(held, d_scratch.begin() + (begin - from), [offset](sample x) {
            return std::norm(x) < absurd_power ? x - offset : sample();
        });

    const double step = (1 + d_clock.slope) * d_sps / d_rate;
    if (band.centre != 0)
        rotate(d_scratch, 0, -band.centre);
    band.low_pass.run(d_scratch.data(), start - double(from), step, out);
    if (band.centre != 0)
        rotate(out, band.centre * (start - double(from)), band.centre * step);
    offset_and_scale(out, out.data(), -offset * band.dc_gain, 1, absurd_power);
}

void sample_store::rewind(std::int64_t symbol)
{
    d_made = std::min(d_made, symbol * d_rate);
    while (d_stretches.size() > 1 && d_stretches.back().first >= d_made)
        d_stretches.pop_back();
}

clock_line sample_store::clock_of(std::int64_t symbol) const
{
    const auto next = std::upper_bound(
        d_stretches.begin() + 1, d_stretches.end(), symbol * d_rate,
        [](std::int64_t index, const stretch& other) { return index < other.first; });
    return (next - 1)->clock;
}

placement sample_store::place_of(std::int64_t symbol) const
{
    const clock_line clock = clock_of(symbol);
    return {(double(symbol) + clock.delay_at(double(symbol))) * d_sps, (1 + clock.slope) * d_sps};
}

void sample_store::release(std::int64_t oldest, std::int64_t next)
{
    d_samples.forget_before(oldest * d_rate);
    d_input.forget_before(std::int64_t(time_of(next * d_rate) - 2 * splitter_reach * d_sps));
    while (d_stretches.size() > 1 && d_stretches[1].first <= next * d_rate)
        d_stretches.pop_front();
}

} // namespace gr::mlse::volterra
