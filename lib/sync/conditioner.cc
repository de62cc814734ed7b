// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/conditioner.h"

#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
constexpr float largest_sample = 1e12F;      // Its square, summed over any block, stays finite.
constexpr std::int64_t outputs_at_once = 24; // Each batch keeps a frame's end waiting.
} // namespace

conditioner::conditioner(const signal_model& signal)
    : d_signal(signal),
      d_group(std::lrint(double(std::clamp<std::int64_t>(signal.patience() / 8, 4, 16)) *
                         signal.input_ratio)),
      d_blanker(d_group)
{
}

void conditioner::push(std::span<const sample> in, sample_buffer& out)
{
    sample_buffer& cleaned = d_signal.decimator ? d_clean : out;
    copy_limited(in, cleaned.draft(in.size()), largest_sample);
    clean(cleaned, false);
    while (d_signal.decimator &&
           (out.end() + outputs_at_once) * d_signal.decimation + d_signal.decimator->reach() <=
               d_clean.end())
        decimate(out, outputs_at_once);
}

void conditioner::finish(sample_buffer& out)
{
    clean(d_signal.decimator ? d_clean : out, true);
    if (const std::int64_t left = d_clean.end() - out.end() * d_signal.decimation; left > 0)
        decimate(out, (left - 1) / d_signal.decimation + 1);
    d_clean.clear();
    d_blanker = blanker(d_group);
}

/// Cleans the draft where it lies, and accepts what is done.
void conditioner::clean(sample_buffer& out, bool ended)
{
    out.accept(d_blanker.clean({out.at(out.end()), std::size_t(out.drafted())}, ended));
}

void conditioner::decimate(sample_buffer& out, std::int64_t count)
{
    const std::int64_t step = d_signal.decimation, reach = d_signal.decimator->reach();
    std::span<const sample> in =
        d_clean.view(out.end() * step - reach, count * step + 2 * reach, d_scratch);
    const double turn = 2 * std::numbers::pi * d_signal.config.carrier / d_signal.config.sps;
    if (turn != 0) {
        d_mixed.assign(in.begin(), in.end());
        rotate(d_mixed, turn * double(reach), -turn);
        in = d_mixed;
    }
    const std::span<sample> lowered(out.extend(count), count);
    d_signal.decimator->run(in.data(), double(reach), double(step), lowered);
    if (turn != 0)
        rotate(lowered, 0, turn * double(step));
    d_clean.forget_before(out.end() * step - reach);
}

} // namespace gr::mlse
