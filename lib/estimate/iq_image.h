// SPDX-License-Identifier: GPL-3.0-or-later
// The image that a receiver's mixer leaves when its two arms differ in gain or in phase.
#pragma once

#include "estimate/sample_block.h"

namespace gr::mlse
{

/// Corrects the estimate by as much of an image as the block's residual shows beyond chance.
/// Returns whether it did.
bool follow_image(const signal_model& signal, sampler& source, const sample_block& block,
                  channel_estimate& state);

} // namespace gr::mlse
