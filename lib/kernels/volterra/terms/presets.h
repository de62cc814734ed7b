// SPDX-License-Identifier: GPL-3.0-or-later
// Lists of terms by name: the paper's sets, and the linear equalizers that it compares them with.
#pragma once

#include "kernels/volterra/terms/term.h"

namespace gr::mlse::volterra
{

struct term_list {
    std::vector<term> terms;
    bool has_auto = false, has_preset = false;
};

/// Reads presets and terms between commas. No text stands for "auto", and "auto" alone starts from
/// "dfe". Throws std::invalid_argument.
term_list parse_term_list(std::string_view text, int rate);

} // namespace gr::mlse::volterra
