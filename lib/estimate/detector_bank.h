// SPDX-License-Identifier: GPL-3.0-or-later
// Picks the detector and the memory that suit a channel, and keeps the detectors that it has made.
#pragma once

#include "equalize/window_equalizer.h"
#include "sync/signal_model.h"

#include <tuple>

namespace gr::mlse
{

/// What a pass over the symbols is for.
enum class pass {
    uncoded, ///< Tentative decisions where the code's state is not known.
    coded,   ///< Tentative decisions.
    final,   ///< The output.
    soft,    ///< LLRs that are not written.
};

/// The labels whose bits a detector's LLRs describe.
std::vector<std::uint8_t> detector_labels(const signal_model& signal);

class detector_bank
{
public:
    /// Throws std::invalid_argument if the detector asked for cannot be made.
    explicit detector_bank(const signal_model& signal);

    /// The designer has analysed the channel. If `whitened`, and the choice is ours, it is
    /// of that form.
    detector_choice choose(const prefilter_designer& channel, pass purpose, bool whitened);

    /// The Viterbi detector, or null if this memory is past the budget.
    detector* full_search(unsigned memory, pass purpose);

    /// Whether expectation propagation may be of use on taps of this span.
    bool may_propagate(std::int64_t span) const;
    /// That detector, or null if a search of the tree suits this matched model better.
    detector* propagation(const channel_model& matched, pass purpose);

    /// One that gives LLRs, whatever the output is.
    detector& soft_search(unsigned memory) { return within_budget(memory, pass::soft); }

    bool is_full(const detector& engine) const;

    /// Its name, its size and the memory. The detector must have that channel set.
    const fields& describe(const detector_choice& choice) const;

private:
    detector& get(const std::string& name, pass purpose, bool as_asked);
    detector& within_budget(unsigned memory, pass purpose);
    bool is_soft(pass purpose) const;
    double states(unsigned memory, pass purpose) const;

    const signal_model& d_signal;
    std::vector<std::uint8_t> d_labels;
    std::map<std::tuple<std::string, bool, bool, bool>, std::unique_ptr<detector>> d_made;
    mutable std::map<std::pair<const detector*, unsigned>, fields> d_descriptions;
};

} // namespace gr::mlse
