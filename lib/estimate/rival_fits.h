// SPDX-License-Identifier: GPL-3.0-or-later
// Which of two fits of one frame to believe.
#pragma once

#include "estimate/training_fit.h"

namespace gr::mlse
{

bool has_far_clock(const sync_state& sync);

/// It has a wandering phase, a drift or a far clock, which can all follow wrong decisions.
bool is_unsteady(const sync_state& sync);

/// What rival fits are compared by: the noise over the signal, raised for all that is unlikely.
double handicapped_noise(const signal_model& signal, const acquired& fit);

/// The rival is locked, covers as much and leaves less of that noise.
bool beats(const signal_model& signal, const acquired& rival, const acquired& fit);

/// A fit that replaces a misfit is one too, unless it leaves clearly less noise.
bool inherits_misfit(const signal_model& signal, const acquired& fit, const acquired& replaced);

/// Replaces a fit by a rival that covers as much and leaves less of that noise. It must be locked,
/// unless the frame was `promised`.
void prefer(const signal_model& signal, acquired& fit, acquired rival, bool promised);

} // namespace gr::mlse
