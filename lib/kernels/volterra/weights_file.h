// SPDX-License-Identifier: GPL-3.0-or-later
// All that a trained equalizer needs to go on, and the JSON file that holds it.
#pragma once

#include "kernels/volterra/filter/engine.h"

namespace gr::mlse::volterra
{

struct snapshot {
    model equalizer;
    level input_level;
    carrier_loop loop;
};

std::string weights_text(const snapshot& state, double sps, signal_format format);

/// Throws std::invalid_argument if the text is no weights file, or is one for another signal.
snapshot parse_weights(std::string_view text, double sps, signal_format format);

/// A file's text as it is given, or else that of the file which it names.
std::string text_or_file(const std::string& weights);

} // namespace gr::mlse::volterra
