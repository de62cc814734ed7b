// SPDX-License-Identifier: GPL-3.0-or-later
// Whether some rows really hold the training.
#pragma once

#include "receiver/rows.h"

namespace gr::mlse
{

/// How much likelier, in nats, the rows are under their model than as a coloured Gaussian signal.
/// `free_paths` of the model were fitted to these rows alone.
double training_evidence(const receiver_setup& setup, const rows& block, double free_paths);

} // namespace gr::mlse
