// SPDX-License-Identifier: GPL-3.0-or-later
// The Volterra decision-feedback equalizer, after D. D. Falconer, "Adaptive Equalization of Channel
// Nonlinearities in QAM Data Transmission Systems", Bell System Technical Journal, 1978.
#pragma once

#include <gnuradio/mlse/kernel/symbol_format.h>

namespace gr::mlse
{

enum class volterra_algorithm {
    ls,  ///< Least squares on the training, then LMS.
    lms, ///< LMS from a single unit tap, as in the paper.
    rls, ///< Least squares on the training, then recursive least squares.
};

/// The manual's page on this equalizer explains each setting and the notation of terms.
struct volterra_config {
    std::vector<sample> constellation;
    std::vector<sample> training_sequence; ///< May be empty if there are weights.
    double sps = 1;
    double carrier = 0; ///< Cycles per symbol.
    /// Presets and terms between commas, such as "falconer" or "dfe, x[0] x[0] x*[1], auto".
    std::string terms = "auto";
    /// The most terms that it may select and add. It adds none to a preset without "auto".
    unsigned max_terms = 96;
    /// "dfe", "auto" or a sequence detector's name. Unset: "auto" if `terms` holds that, or "dfe".
    std::optional<std::string> detector;
    std::optional<unsigned> states; ///< As in `detector_options`.
    std::optional<unsigned> paths;
    /// The sample where a training is expected. It searches for any others.
    std::optional<std::size_t> training_start = 0;
    bool expect_starts = false; ///< Training starts only where the event "start" says.
    volterra_algorithm algorithm = volterra_algorithm::ls;
    std::optional<double> step;       ///< A multiple of the paper's LMS step sizes.
    std::optional<double> phase_gain; ///< Without it, the gain that suits the training best.
    double forgetting = 0.9999;
    double max_cfo = 0.02;
    bool derotate = true;
    bool guard = true;
    bool frozen = false;
    /// The path or the text of a weights file, to start from. status() has that text as "snapshot".
    std::string weights;
    symbol_format format;
};

/// Its settings are "start", "gap", "expect_starts", "step", "phase_gain", "frozen" and "weights".
/// It writes the tags "lock" and "training", and publishes on the port "status".
std::unique_ptr<kernel> make_volterra_dfe(const volterra_config& config);

} // namespace gr::mlse
