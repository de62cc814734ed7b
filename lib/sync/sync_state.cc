// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_state.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse
{
namespace
{
/// Points of detail that are kept: more than the receiver ever decides again.
constexpr std::int64_t kept_points = 512;
/// Points by which new detail reaches back, to cover what a filter reads of the past.
constexpr std::int64_t lead_points = 16;
/// A clock is followed to twice the error that the receiver promises.
constexpr double widest_clock = 0.02;
} // namespace

double phase_track::at(double position) const
{
    const double index = (position - first) / spacing;
    if (!(index >= 0 && index < double(phases.size() - 1)))
        return 0;
    const auto whole = std::size_t(index);
    return phases[whole] + (index - double(whole)) * (phases[whole + 1] - phases[whole]);
}

void phase_track::take_from(std::span<float> values, double position, double step) const
{
    const double start = (position - first) / spacing, pace = step / spacing, per_point = 1 / pace;
    const auto reaching = [&](std::int64_t point) {
        return int(
            std::clamp(std::ceil((double(point) - start) * per_point), 0.0, double(values.size())));
    };
    auto point = std::max<std::int64_t>(std::int64_t(start), 0);
    for (int n = reaching(point); point + 1 < std::ssize(phases) && n < std::ssize(values);
         ++point) {
        const double rise = phases[point + 1] - phases[point];
        auto phase = float(phases[point] + (start + n * pace - double(point)) * rise);
        for (const int end = reaching(point + 1); n < end; ++n, phase += float(rise * pace))
            values[n] -= phase;
    }
}

void sync_state::move_anchor(std::int64_t index)
{
    position = position_of(double(index));
    anchor = index;
}

void sync_state::steer_carrier(double at, const drift_state& change)
{
    // Positions index the stream, so no measurement may leave the state undefined.
    if (!std::isfinite(at + change.value + change.slope + change.curvature))
        return;
    const drift_state old = carrier_at(at);
    carrier = {std::remainder(old.value + change.value, 2 * std::numbers::pi),
               old.slope + change.slope, old.curvature + change.curvature};
    carrier_origin = at;
    if (!detail)
        return;
    phase_track kept = *detail;
    for (double time = kept.first - at; double& phase : kept.phases) {
        phase -= change.at(time);
        time += kept.spacing;
    }
    detail = std::make_shared<const phase_track>(std::move(kept));
}

void sync_state::straighten_carrier(double at)
{
    const double phase = detail_at(at);
    detail.reset();
    steer_carrier(at, {phase, 0, -carrier.curvature});
}

void sync_state::steer_clock(double at, double delay, double stretch)
{
    if (!std::isfinite(at + delay + stretch))
        return;
    position += delay + (position - at) * stretch;
    rate = std::clamp(rate * (1 + stretch), 1 - widest_clock, 1 + widest_clock);
}

void sync_state::splice_detail(phase_track added, int direction)
{
    const double edge = direction > 0 ? added.first : added.last();
    const double old = !detail ? 0 : direction > 0 ? edge - detail->first : detail->last() - edge;
    const std::int64_t count =
        std::clamp(std::int64_t(old / added.spacing), lead_points, kept_points);
    std::vector<double> kept(count);
    const double first =
        direction > 0 ? edge - double(count) * added.spacing : edge + added.spacing;
    for (std::int64_t i = 0; i < count; ++i)
        kept[i] = detail_at(first + double(i) * added.spacing);
    added.phases.insert(direction > 0 ? added.phases.begin() : added.phases.end(), kept.begin(),
                        kept.end());
    added.first = std::min(added.first, first);
    detail = std::make_shared<const phase_track>(std::move(added));
}

void sync_state::cut_detail(double at, int direction)
{
    if (!detail)
        return;
    const double beyond =
        (direction > 0 ? detail->last() - at : at - detail->first) / detail->spacing;
    if (beyond < -double(kept_points))
        detail.reset();
    else if (beyond > 0)
        splice_detail({at, detail->spacing, {0.0}}, direction);
}

} // namespace gr::mlse
