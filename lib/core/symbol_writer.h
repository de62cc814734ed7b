// SPDX-License-Identifier: GPL-3.0-or-later
// Writes decisions as a `symbol_format` says.
#pragma once

#include <gnuradio/mlse/kernel/symbol_format.h>

namespace gr::mlse
{

/// What a detector found for a run of symbols. Only the part that the format needs is read.
struct symbol_run {
    std::span<const std::uint8_t> indices;
    std::span<const sample> equalized;
    std::span<const float> llrs; ///< ln P(1)/P(0) for each bit of a label, most significant first.
};

class symbol_writer
{
public:
    /// With a code, an index is one of its `code_inputs`, and otherwise one of the points. Throws
    /// std::invalid_argument if the format does not suit that.
    symbol_writer(symbol_format format, std::vector<sample> points,
                  std::optional<unsigned> code_inputs = {});

    bool coded() const { return d_coded; }
    output_kind kind() const { return d_format.kind; }
    item_type item() const;
    /// Items written for one index.
    unsigned width() const { return kind() == output_kind::llr ? d_bits : 1; }
    /// The label of every index.
    const std::vector<std::uint8_t>& labels() const { return d_format.labels; }

    void write(const symbol_run& run, placement place, output& out);

private:
    symbol_format d_format;
    std::vector<sample> d_points;
    unsigned d_bits = 0;
    bool d_relabels, d_coded;
    std::vector<std::uint8_t> d_bytes;
    std::vector<sample> d_samples;
    std::vector<float> d_reals;
};

} // namespace gr::mlse
