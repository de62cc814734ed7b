// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/distance_spectrum.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace gr::mlse
{
namespace
{

/// Only the likeliest differences take part in events of several symbols.
constexpr std::size_t most_slips = 8;
/// An event is dropped if it is this many nats less likely than the likeliest.
constexpr float negligible = 4.5F;
/// If a single error is this many nats unlikely, longer events leave the rate under about 1e-6.
constexpr double error_free = 60;
/// The first lag that the beam's events do not bridge, and the share of lag 0 that matters there.
constexpr std::size_t beam_reach = 4;
constexpr float least_far = 0.2F;
/// Long events have much of their noise in common, so the union bound counts them too often. This
/// centres the estimate on the counted errors of the Proakis and two-ray channels.
constexpr float unshared = 0.8F;

} // namespace

distance_spectrum::distance_spectrum(const unit_constellation& constellation,
                                     std::span<const std::uint8_t> labels)
    : d_width(float(std::bit_width(constellation.points.size() - 1)))
{
    const std::vector<sample>& points = constellation.points;
    const float each = 1 / float(points.size());
    for (std::size_t a = 0; a < points.size(); ++a)
        for (std::size_t b = 0; b < points.size(); ++b) {
            const sample step = points[b] - points[a];
            if (a == b || std::norm(step) > 1.8F * constellation.gap_squared)
                continue;
            auto known = std::ranges::find_if(d_slips, [&](const slip& other) {
                return std::norm(other.step - step) < 0.01F * constellation.gap_squared;
            });
            if (known == d_slips.end())
                known = d_slips.insert(known, {step});
            known->share += each;
            const unsigned wrong = labels.size() == points.size() ? labels[a] ^ labels[b] : a ^ b;
            known->bits += each * float(std::popcount(wrong)) / d_width;
        }
    for (slip& found : d_slips)
        found.bits /= found.share;
    std::ranges::sort(d_slips, std::greater(), &slip::share);
}

void distance_spectrum::analyse(std::span<const sample> s, double noise)
{
    d_terms.clear();
    const float s0 = std::max(s[0].real(), 1e-6F);
    for (const slip& first : d_slips)
        d_terms.emplace_back(s0 * std::norm(first.step), first.share * first.bits);
    if (s.size() > 1 && d_terms[0].first < 4 * noise * error_free) {
        add_events(s, noise);
        // The beam does not reach a far echo. Errors that lie so far apart behave as neighbours do.
        const sample far = s.size() > beam_reach
                               ? std::ranges::max(s.subspan(beam_reach), {},
                                                  [](sample lag) { return std::norm(lag); })
                               : 0;
        if (std::norm(far) > least_far * least_far * s0 * s0)
            add_events(std::array{s[0], far}, noise);
    }
    // Symmetry makes many events alike, and each term costs an error function.
    std::ranges::sort(d_terms);
    auto kept = d_terms.begin();
    for (const auto& term : std::span(d_terms).subspan(1))
        if (term.first < 1.001F * kept->first)
            kept->second += term.second;
        else
            *++kept = term;
    d_terms.erase(kept + 1, d_terms.end());
}

/// Those of several symbols.
void distance_spectrum::add_events(std::span<const sample> s, double noise)
{
    d_beam.clear();
    // An event and its negative are alike, so one stands for both.
    for (std::size_t i = 0; i < std::min(d_slips.size(), most_slips); ++i)
        if (const slip& first = d_slips[i]; std::arg(first.step * sample(1, 0.01F)) > 0)
            d_beam.push_back({{first.step}, d_terms[i].first, 2 * first.share, first.bits});
    for (std::size_t length = 1; length < longest_event && !d_beam.empty(); ++length)
        extend(s, length, noise);
}

/// Adds a symbol, right or wrong, to each event of the beam, and keeps the likeliest.
void distance_spectrum::extend(std::span<const sample> s, std::size_t length, double noise)
{
    const auto per_distance = float(1 / (4 * noise));
    const float s0 = s[0].real(), nearest = std::ranges::min(d_terms).first;
    d_next.clear();
    d_ranked.clear();
    const auto offer = [&](const event& longer, float handicap) {
        d_ranked.emplace_back(handicap + longer.distance * per_distance - std::log(longer.share),
                              d_next.size());
        d_next.push_back(longer);
    };
    for (const event& head : d_beam) {
        sample echo;
        for (std::size_t l = 1; l <= length && l < s.size(); ++l)
            echo += s[l] * head.steps[length - l];
        if (length + 1 < longest_event && s.size() > 2 &&
            (length < 3 || head.steps[length - 1] != sample{} ||
             head.steps[length - 2] != sample{}))
            offer(head, 1);
        for (const slip& next : std::span(d_slips).first(std::min(d_slips.size(), most_slips))) {
            const float distance = head.distance + s0 * std::norm(next.step) +
                                   2 * (std::conj(next.step) * echo).real();
            // At twice the least distance it is two events, which are counted already.
            if ((distance - nearest) * per_distance > negligible || distance > 1.9F * nearest)
                continue;
            event longer{head.steps, std::max(distance, 0.F), head.share * next.share,
                         head.bits + next.bits};
            longer.steps[length] = next.step;
            offer(longer, 0);
        }
    }
    std::ranges::sort(d_ranked);
    d_beam.clear();
    for (const auto& [cost, index] :
         std::span(d_ranked).first(std::min(d_ranked.size(), beam_width))) {
        const event& kept = d_beam.emplace_back(d_next[index]);
        if (kept.steps[length] != sample{})
            d_terms.emplace_back(kept.distance, unshared * kept.share * kept.bits);
    }
}

double distance_spectrum::slicer_error_rate(double noise) const
{
    double bound = 0;
    for (const slip& each : d_slips)
        bound += each.share * std::erfc(std::sqrt(std::norm(each.step) / (4 * noise))) / 2;
    return bound;
}

double distance_spectrum::bit_error_rate(double noise) const
{
    double bound = 0;
    for (const auto& [distance, weight] : d_terms)
        bound += weight * std::erfc(float(std::sqrt(distance / (4 * noise)))) / 2;
    // Events overlap once they are common, and the bound counts their bits several times.
    return bound / (1 + std::max(2.F, 1.3F * d_width) * bound);
}

} // namespace gr::mlse
