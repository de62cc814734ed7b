// SPDX-License-Identifier: GPL-3.0-or-later
// The settings that every block with a sequence detector takes.
#pragma once

#include <gnuradio/mlse/kernel/detector_options.h>

namespace gr::mlse
{

inline detector_options read_detector_options(const fields& settings)
{
    detector_options options;
    read_field(settings, "detector", options.name);
    read_field(settings, "states", options.states);
    read_field(settings, "partition", options.partition);
    read_field(settings, "paths", options.paths);
    read_field(settings, "future", options.future);
    read_field(settings, "llr_algorithm", options.llr_algorithm);
    return options;
}

inline std::optional<trellis_code> read_code(const fields& settings)
{
    if (!settings.contains("code_inputs"))
        return {};
    trellis_code code;
    read_field(settings, "code_inputs", code.inputs);
    read_field(settings, "symbols_per_step", code.symbols_per_step);
    read_field(settings, "code_next_state", code.next_state);
    read_field(settings, "code_symbols", code.symbols);
    return code;
}

} // namespace gr::mlse
