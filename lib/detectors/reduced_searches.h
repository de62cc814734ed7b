// SPDX-License-Identifier: GPL-3.0-or-later
// The searches with per-survivor decision feedback. All read whitened samples, and all throw
// std::invalid_argument if the options do not suit the task.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

/// Reduced-state sequence estimation (Eyuboglu and Qureshi, 1988).
std::unique_ptr<detector> make_rsse(const detector_options& options, const detector_task& task);

/// The same search with nothing reduced: the Viterbi algorithm on code and channel together.
std::unique_ptr<detector> make_joint_viterbi(const detector_task& task);

/// Keeps the best `paths` paths, whatever their states (Anderson and Mohan, 1984).
std::unique_ptr<detector> make_m_algorithm(const detector_options& options,
                                           const detector_task& task);

/// The estimated future decision-feedback algorithm (Raphaeli and Kaitz, 2000).
std::unique_ptr<detector> make_efdfa(const detector_options& options, const detector_task& task);

} // namespace gr::mlse
