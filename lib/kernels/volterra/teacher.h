// SPDX-License-Identifier: GPL-3.0-or-later
// Learns an equalizer from symbols that are known or decided, together with the carrier's phase.
#pragma once

#include "kernels/volterra/acquisition.h"
#include "kernels/volterra/pool.h"
#include "kernels/volterra/selection.h"

namespace gr::mlse::volterra
{

/// The most symbols that one fit uses. Any more of the training goes to the tracking algorithm.
constexpr std::size_t longest_lesson = 12288;

struct syllabus {
    signal_format format;
    std::vector<term> terms;
    std::size_t max_terms = 0; ///< How many it may select and add.
    bool derotate = true;
    std::optional<float> phase_gain;
    double max_frequency = 0; ///< Radians per symbol.

    /// With the loop turned off, nothing could correct an estimate.
    double frequency_limit() const { return phase_gain == 0.F ? 0 : max_frequency; }
    /// How far from the cursor a lesson is read, in working samples.
    extent reach() const;
};

/// An equalizer, and how to start it at the first symbol of its lesson.
struct course {
    fit learned;
    level input_level;
    carrier_loop loop;
    bool complete = true; ///< More symbols would teach it little.
};

class teacher
{
public:
    teacher(syllabus plan, slicer& constellation);

    syllabus& plan() { return d_plan; }
    const syllabus& plan() const { return d_plan; }

    /// `settled` is how many of the symbols it takes to get past silence and short patterns.
    course train(position start, std::span<const sample> symbols, const sighting& seen,
                 std::size_t settled);
    /// The paper's start: one unit tap and a phase of zero.
    course start_plainly(position start, std::span<const sample> symbols, const sighting& seen);
    /// Fits afresh to decisions. Nothing, if that is worse than `present` on the latest of them.
    std::optional<course> revise(const lesson& history, const engine& present);

private:
    struct replay;
    lesson open(position start, std::span<const sample> symbols, const sighting& seen);
    fit fit_linear(lesson& head) const;
    fit fit_all(const lesson& taught, const std::vector<term>& favourites) const;
    selection choices(const lesson& taught, std::vector<term> base, bool products) const;
    fit fit_for_fewest_errors(const lesson& taught, const fit& linear, float phase_gain);
    replay run(const model& equalizer, const lesson& taught, float phase_gain,
               bool deciding = false) const;
    float best_phase_gain(const model& equalizer, const lesson& taught) const;
    void follow_phase(const model& equalizer, lesson& taught, float phase_gain) const;
    design rows_of(const lesson& taught) const { return {taught, d_plan.format, d_plan.reach()}; }
    bool real() const { return d_real_input && d_constellation->real(); }

    syllabus d_plan;
    slicer* d_constellation;
    std::vector<term> d_base; ///< The plan's terms, and a constant if the input has an offset.
    int d_centre = 0;
    bool d_real_input = false;
    bool d_input_cubes = true;
};

} // namespace gr::mlse::volterra
