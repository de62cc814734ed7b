// SPDX-License-Identifier: GPL-3.0-or-later
// From a message to the symbols of its frame.
#pragma once

#include "frame/layout_walker.h"

namespace gr::mlse
{

/// Throws std::invalid_argument if one of these names no Choice or field, or no branch of it.
void check_choices(const checked_layout& rules, const fields& choices);

/// `number` is the frame's, for the counters. Throws std::invalid_argument if the message does not
/// fit.
std::vector<sample> encode_frame(const checked_layout& rules, std::span<const std::uint8_t> message,
                                 const fields& choices, std::int64_t number);

} // namespace gr::mlse
