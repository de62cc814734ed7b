// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/symbol_mapper.h"

#include "estimate/detector_bank.h"

#include <algorithm>
#include <array>

namespace gr::mlse
{
namespace
{

constexpr float impossible = -1e4F;

/// The detector's symbols each carry a quarter turn more than the last, so every second pair of
/// them is inverted.
bool is_inverted(std::int64_t symbol) { return (std::uint64_t(symbol) & 2U) != 0; }

} // namespace

sample joined(std::int64_t first, const sample* parts)
{
    return sample(parts[0].real(), parts[1].real()) * (is_inverted(first) ? -1.F : 1.F);
}

symbol_mapper::symbol_mapper(const signal_model& signal)
    : d_signal(signal), d_alphabet(signal.given.constellation.size()), d_parts(signal.parts()),
      d_detector_labels(detector_labels(signal))
{
    if (!signal.config.staggered)
        return;
    const unit_constellation whole(signal.given.constellation);
    for (const sample real : signal.config.constellation)
        for (const sample imaginary : signal.config.constellation)
            d_joined.push_back(whole.nearest(sample(real.real(), imaginary.real()) / whole.scale));
}

std::uint8_t symbol_mapper::index_of(std::int64_t first, const std::uint8_t* parts) const
{
    if (d_parts == 1)
        return *parts;
    const std::size_t pair = parts[0] * d_signal.config.constellation.size() + parts[1];
    return d_joined[is_inverted(first) ? d_alphabet - 1 - pair : pair];
}

void symbol_mapper::follow(std::int64_t first, std::span<const sample> before)
{
    std::array<std::uint8_t, 2> parts{};
    std::ranges::transform(before, parts.begin(),
                           [&](sample symbol) { return d_signal.constellation.nearest(symbol); });
    d_last = before.empty() ? 0 : index_of(first, parts.data());
    d_last_weights.assign(d_alphabet, impossible);
    d_last_weights[d_last] = 0;
}

void symbol_mapper::weigh_points(std::int64_t first, std::span<const float> llrs,
                                 std::vector<float>& out) const
{
    const std::size_t bits = llrs.size() / d_parts, levels = d_detector_labels.size();
    out.resize(d_alphabet);
    for (std::size_t choice = 0; choice < d_alphabet; ++choice) {
        const std::array parts{std::uint8_t(d_parts == 1 ? choice : choice / levels),
                               std::uint8_t(choice % levels)};
        float weight = 0;
        for (std::size_t i = 0; i < llrs.size(); ++i) {
            const bool one =
                (unsigned(d_detector_labels[parts[i / bits]]) >> (bits - 1 - i % bits) & 1U) != 0;
            weight += std::min(one ? llrs[i] : -llrs[i], 0.F);
        }
        out[index_of(first, parts.data())] = weight;
    }
}

/// Max-log. The likeliest pair for a step has, as a rule, one of the two decisions in it.
void symbol_mapper::weigh_steps(std::uint8_t index)
{
    d_step_weights.resize(d_alphabet);
    for (std::size_t step = 0; step < d_alphabet; ++step)
        d_step_weights[step] =
            std::max(d_last_weights[d_last] + d_weights[(d_last + step) % d_alphabet],
                     d_last_weights[(index + d_alphabet - step) % d_alphabet] + d_weights[index]);
}

void symbol_mapper::add_llrs(const symbol_writer& writer, std::span<const float> weights)
{
    for (unsigned bit = writer.width(); bit-- > 0;) {
        std::array<float, 2> best{impossible, impossible};
        for (std::size_t value = 0; value < d_alphabet; ++value) {
            float& side = best[unsigned(writer.labels()[value]) >> bit & 1U];
            side = std::max(side, weights[value]);
        }
        d_llrs.push_back(best[1] - best[0]);
    }
}

void symbol_mapper::write(std::int64_t first, const symbol_run& run, symbol_writer& writer,
                          placement place, output& out)
{
    const std::size_t count = run.indices.size() / d_parts, bits = writer.width();
    const bool differential = d_signal.config.differential;
    d_indices.clear();
    d_estimates.clear();
    d_llrs.clear();
    for (std::size_t k = 0; k < count; ++k, first += std::int64_t(d_parts)) {
        const std::uint8_t index = index_of(first, &run.indices[k * d_parts]);
        d_indices.push_back(differential ? (index + d_alphabet - d_last) % d_alphabet : index);
        if (writer.kind() == output_kind::equalized)
            d_estimates.push_back(joined(first, &run.equalized[2 * k]) *
                                  d_signal.constellation.scale);
        if (writer.kind() == output_kind::llr) {
            weigh_points(first, run.llrs.subspan(k * bits, bits), d_weights);
            if (differential)
                weigh_steps(index);
            add_llrs(writer, differential ? d_step_weights : d_weights);
            d_last_weights.swap(d_weights);
        }
        d_last = index;
    }
    d_next = first;
    place.spacing *= double(d_parts);
    writer.write({d_indices, d_estimates, d_llrs}, place, out);
}

} // namespace gr::mlse
