// SPDX-License-Identifier: GPL-3.0-or-later
// The carrier, the clock and the level of one transmission.
//
// A position counts working samples of the stream at their nominal rate. An index counts those of a
// frame, on the transmitter's clock.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <memory>
#include <span>

namespace gr::mlse
{

/// A parabola: a value, its slope and its curvature at some origin.
struct drift_state {
    double value = 0, slope = 0, curvature = 0;

    double at(double time) const { return value + time * (slope + time * curvature / 2); }
    drift_state after(double time) const { return {at(time), slope + time * curvature, curvature}; }
    bool operator==(const drift_state&) const = default;
};

/// Phases at evenly spaced positions, joined by straight lines.
struct phase_track {
    double first = 0, spacing = 1;
    std::vector<double> phases;

    double last() const { return first + spacing * double(phases.size() - 1); }
    /// 0 outside it.
    double at(double position) const;
    /// Subtracts its value at each of these evenly spaced positions.
    void take_from(std::span<float> values, double position, double step) const;
};

struct combiner;

struct sync_state {
    double position_of(double index) const { return position + (index - double(anchor)) * rate; }
    void move_anchor(std::int64_t index);

    /// The carrier about this position, without its detail. Radians and working samples.
    drift_state carrier_at(double at) const { return carrier.after(at - carrier_origin); }
    double detail_at(double at) const { return detail ? detail->at(at) : 0; }

    /// Adds a parabola about this position to the carrier. Where there is detail, the sum stays.
    void steer_carrier(double at, const drift_state& change);
    /// Drops the carrier's detail and curvature, and keeps its phase and slope at this position.
    void straighten_carrier(double at);
    /// Makes the symbols near this position later, and their spacing wider by `stretch` of itself.
    void steer_clock(double at, double delay, double stretch);

    /// Puts this in place of the detail from its start on, or up to its end if `direction` < 0.
    void splice_detail(phase_track added, int direction);
    /// Drops the detail beyond this position in `direction`, and what lies far the other way.
    void cut_detail(double at, int direction);

    bool operator==(const sync_state&) const = default;

    std::int64_t anchor = 0; ///< The index at which `position` holds.
    double position = 0, rate = 1;
    double carrier_origin = 0;
    drift_state carrier;
    std::shared_ptr<const phase_track> detail; ///< Phase noise, added to the carrier. Often null.

    std::shared_ptr<const combiner> combining; ///< Null to read the first antenna as it is.
    sample image;        ///< This much of each sample's conjugate is taken off it.
    sample dc;           ///< Of the input.
    float gain = 1;      ///< Brings the signal to about unit power.
    float limit = 8;     ///< Each part of a sample is clipped here, after the gain.
    sample leakage;      ///< An unmodulated carrier, after the gain.
    bool narrow = false; ///< A strong neighbouring channel must be filtered off.
};

} // namespace gr::mlse
