// SPDX-License-Identifier: GPL-3.0-or-later
// Learns an equalizer from symbols that are known or decided, together with the carrier's phase.
#pragma once

#include "kernels/volterra/terms/candidates.h"
#include "kernels/volterra/training/acquisition.h"
#include "kernels/volterra/training/replay.h"
#include "kernels/volterra/training/selection.h"

namespace gr::mlse::volterra
{

/// The most symbols that one fit uses. Any more of the training goes to the tracking algorithm.
constexpr std::size_t longest_training_set = 12288;
/// With this many, the error that 60 terms add by being estimated is 1%.
constexpr std::size_t ample_training_set = 6000;

struct model_spec {
    signal_format format;
    std::vector<term> terms;
    std::size_t max_terms = 0; ///< How many it may select and add.
    bool derotate = true;
    std::optional<float> phase_gain;
    double max_frequency = 0; ///< Radians per symbol.

    /// With the loop turned off, nothing could correct an estimate.
    double frequency_limit() const { return phase_gain == 0.F ? 0 : max_frequency; }
    /// How far from the cursor a training set is read, in working samples.
    extent reach() const;
};

/// An equalizer, and how to start it at the first symbol of its training set.
struct fit_result {
    fit learned;
    level input_level;
    carrier_loop loop;
    bool complete = true; ///< More symbols would improve it little.
};

/// A linear equalizer for the head of a training, and the carrier's frequency there.
struct linear_fit {
    fit learned;
    double frequency;
};

/// What a first look at a training shows.
struct clock_check {
    std::optional<double> drift; ///< In symbols per symbol, if it is beyond doubt.
    std::optional<linear_fit> linear;
};

class trainer
{
public:
    trainer(model_spec spec, const unit_constellation& constellation);

    model_spec& spec() { return d_spec; }
    const model_spec& spec() const { return d_spec; }

    /// `settled` is how many of the symbols it takes to get past silence and short patterns.
    /// `made` saves time, if `check_clock` has had the same arguments.
    fit_result train(position start, std::span<const sample> symbols, const correlation_peak& seen,
                     std::size_t settled, const std::optional<linear_fit>& made);
    /// The paper's start: one unit tap and a phase of zero.
    fit_result start_plainly(position start, std::span<const sample> symbols,
                             const correlation_peak& seen);
    /// Measures the drift of the symbol clock over a training.
    clock_check check_clock(position start, std::span<const sample> symbols,
                            const correlation_peak& seen, std::size_t settled);
    /// Fits afresh to decisions. Nothing, if that is worse than `present` on the latest of them.
    std::optional<fit_result> revise(const training_set& history, const engine& present);

private:
    training_set open(position start, std::span<const sample> symbols,
                      const correlation_peak& seen);
    training_set head_of(const training_set& training, std::size_t settled) const;
    linear_fit fit_linear(const training_set& training, std::size_t settled) const;
    selection choices(const training_set& training, std::vector<term> base, bool products) const;
    fit fit_all(const training_set& training, const std::vector<term>& favourites, float phase_gain,
                bool known);
    replay run(const model& equalizer, const training_set& training, replay::settings asked) const
    {
        return {equalizer, training, d_spec.format, *d_constellation, d_spec.frequency_limit(),
                asked};
    }
    float best_phase_gain(const model& equalizer, const training_set& training) const;
    void follow_phase(const model& equalizer, training_set& training, float phase_gain) const;
    design rows_of(const training_set& training) const
    {
        return {training, d_spec.format, d_spec.reach()};
    }
    bool real() const { return d_real_input && d_constellation->real; }

    model_spec d_spec;
    const unit_constellation* d_constellation;
    std::vector<term>
        d_base; ///< The specification's terms, and a constant if the input has an offset.
    int d_centre = 0;
    bool d_real_input = false;
    double d_soft_slicing_gain;
    bool d_cubes_proven = false;   ///< They made fewer errors on the training.
    bool d_terms_withheld = false; ///< The last fit's symbols were too regular for some.
};

} // namespace gr::mlse::volterra
