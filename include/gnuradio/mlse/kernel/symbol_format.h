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

/// What a detector found for a run of symbols. Only the part that the format needs is read.
struct symbol_run {
    std::span<const std::uint8_t> indices;
    std::span<const sample> equalized;
    std::span<const float> llrs; ///< ln P(1)/P(0) for each bit of a label, most significant first.
};

class symbol_writer
{
public:
    /// `alphabet` is the number of values that an index can take: the number of points, or of a
    /// code's inputs. Throws std::invalid_argument if the format does not suit it.
    symbol_writer(symbol_format format, std::vector<sample> points, unsigned alphabet);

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
    bool d_relabels;
    std::vector<std::uint8_t> d_bytes;
    std::vector<sample> d_samples;
    std::vector<float> d_reals;
};

} // namespace gr::mlse
