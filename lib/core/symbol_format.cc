// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/symbol_format.h>

#include "core/check.h"
#include "core/symbol_writer.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <numeric>

namespace gr::mlse
{

output_kind parse_output_kind(std::string_view name)
{
    if (name == "indices")
        return output_kind::indices;
    if (name == "points")
        return output_kind::points;
    if (name == "equalized")
        return output_kind::equalized;
    require(name == "llr", "output must be 'indices', 'points', 'equalized' or 'llr', not '" +
                               std::string(name) + "'");
    return output_kind::llr;
}

symbol_writer::symbol_writer(symbol_format format, std::vector<sample> points,
                             std::optional<unsigned> code_inputs)
    : d_format(std::move(format)), d_points(std::move(points)), d_relabels(!labels().empty()),
      d_coded(code_inputs.has_value())
{
    const unsigned alphabet = code_inputs.value_or(d_points.size());
    std::vector<std::uint8_t> natural(alphabet);
    std::iota(natural.begin(), natural.end(), 0);
    if (!d_relabels)
        d_format.labels = natural;
    const std::string count = std::to_string(alphabet);
    require(labels().size() == alphabet,
            "labels must hold " + count + " values, not " + std::to_string(labels().size()));
    require(std::isfinite(d_format.llr_scale) && d_format.llr_scale > 0,
            "llr_scale must be a positive number");
    require(std::isfinite(d_format.llr_limit) && d_format.llr_limit > 0,
            "llr_limit must be a positive, finite number");
    if (kind() != output_kind::llr)
        return;
    require(alphabet > 1 && std::has_single_bit(alphabet),
            "output='llr' needs 2, 4, 8, ... symbol values, not " + count);
    require(std::ranges::is_permutation(labels(), natural),
            "for output='llr', labels must hold each value below " + count + " once");
    d_bits = std::countr_zero(alphabet);
}

item_type symbol_writer::item() const
{
    if (kind() == output_kind::indices)
        return item_type::byte;
    return kind() == output_kind::llr ? item_type::real : item_type::complex;
}

void symbol_writer::write(const symbol_run& run, placement place, output& out)
{
    switch (kind()) {
    case output_kind::indices:
        if (!d_relabels)
            return out.write(run.indices, place);
        d_bytes.resize(run.indices.size());
        std::ranges::transform(run.indices, d_bytes.begin(), [&](auto i) { return labels()[i]; });
        return out.write<std::uint8_t>(d_bytes, place);
    case output_kind::points:
        d_samples.resize(run.indices.size());
        std::ranges::transform(run.indices, d_samples.begin(), [&](auto i) { return d_points[i]; });
        return out.write<sample>(d_samples, place);
    case output_kind::equalized:
        return out.write(run.equalized, place);
    case output_kind::llr:
        d_reals.resize(run.llrs.size());
        std::ranges::transform(run.llrs, d_reals.begin(),
                               [scale = d_format.llr_scale](float llr) { return llr * scale; });
        limit(d_reals, d_format.llr_limit);
        return out.write<float>(d_reals, place, d_bits);
    }
}

} // namespace gr::mlse
