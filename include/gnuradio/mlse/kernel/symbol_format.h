// SPDX-License-Identifier: GPL-3.0-or-later
// How decisions are written: the meaning of `output`, `labels`, `llr_scale` and `llr_limit`.
#pragma once

#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

enum class output_kind { indices, points, equalized, llr };

/// Throws std::invalid_argument unless `name` is one of the four.
output_kind parse_output_kind(std::string_view name);

struct symbol_format {
    output_kind kind = output_kind::indices;
    std::vector<std::uint8_t> labels; ///< A value for each point; empty means its index.
    float llr_scale = 1;
    float llr_limit = 100;
};

} // namespace gr::mlse
