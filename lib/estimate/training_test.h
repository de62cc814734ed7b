// SPDX-License-Identifier: GPL-3.0-or-later
// Whether some rows really hold the training.
#pragma once

#include "estimate/sample_block.h"

namespace gr::mlse
{

/// Evidence, in nats, that locks a frame that was promised; the second if what the model leaves
/// could be other data.
constexpr double evidence_to_confirm = 16, evidence_on_data = 23;
/// The same for a frame found by search that is strong enough to decode, and for any other.
constexpr double evidence_on_noise = 18, evidence_to_find = 30, evidence_beyond_doubt = 45;

/// Symbols. A training this long shows an echo against the rest of the signal, shows its clock, and
/// cannot be fitted to a tone.
constexpr std::int64_t telling_training = 96;

/// How much likelier, in nats, the rows are under their model than as a coloured Gaussian signal.
/// `free_paths` of the model were fitted to these rows alone.
double training_llr(const signal_model& signal, const sample_block& block, double free_paths);

/// Narrow taps can make a tone out of a short training, and decisions then keep it going. The
/// samples are then so predictable that they leave no room for the signal that the fit claims.
bool is_a_tone(const signal_model& signal, sampler& source, const channel_estimate& state,
               symbol_range fitted);

} // namespace gr::mlse
