// SPDX-License-Identifier: GPL-3.0-or-later
// A sequence detector behind the Volterra filter.
//
// The least-squares fit brings the forward terms to a short target: a unit tap, and then the linear
// feedback taps with their signs changed. What it leaves is white. So the equalizer's error, plus
// its own decisions through that target, is the whitened signal that any detector can search.
#pragma once

#include "equalize/window_equalizer.h"
#include "kernels/volterra/filter/engine.h"

#include <gnuradio/mlse/kernel/volterra_dfe.h>

namespace gr::mlse::volterra
{

/// It keeps nothing from one window to the next, so all of a kernel's streams share one.
class sequence_search
{
public:
    /// The longest target. Later taps stay cancelled by the equalizer's decisions.
    static constexpr unsigned most_memory = 24;

    /// `name` is a detector's, or "auto". Throws std::invalid_argument.
    sequence_search(const std::string& name, const volterra_config& config,
                    const unit_constellation& constellation,
                    const std::vector<std::uint8_t>& labels);
    sequence_search(const sequence_search&) = delete;
    sequence_search& operator=(const sequence_search&) = delete;

    /// The target of an equalizer whose mean squared error is `error`. It is empty if the choice of
    /// detector is ours, and the equalizer's own decisions are as good as any.
    std::vector<sample> target_of(const engine& equalizer, float error) const;

    /// The first two start `most_memory` symbols before the window, and `decided` ends at it.
    struct window {
        std::span<const sample> errors, tentative; ///< The equalizer's.
        std::span<const sample> decided;           ///< The search's own.
        float error;                               ///< The mean square of the errors.
    };
    /// The result lasts until the next call. Its estimates are there only if they are the output.
    symbol_run run(std::span<const sample> target, const window& given);

    /// The "detector" that searches such a target, and its "memory".
    fields describe(std::span<const sample> target) const;

private:
    detector_choice choose(unsigned memory) const;

    const unit_constellation& d_constellation;
    sample d_mean;
    unit_constellation d_centred; ///< The fit's constant term takes the mean.
    bool d_automatic;
    output_kind d_output;
    std::unique_ptr<detector> d_full, d_reduced; ///< Viterbi's, and one for a longer target.
    std::string d_reduced_name;
    unsigned d_full_memory = 0, d_reduced_memory = most_memory;
    window_equalizer d_window;
    std::vector<sample> d_symbols, d_samples, d_past;
};

} // namespace gr::mlse::volterra
