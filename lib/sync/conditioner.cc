// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/conditioner.h"

#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
constexpr float largest_sample = 1e12F;      // Its square, summed over any block, stays finite.
constexpr std::int64_t outputs_at_once = 32; // Each batch keeps a frame's end waiting.

/// In input samples. The shortest frame must last for over three of them.
std::int64_t blanker_group(const signal_model& signal)
{
    const std::int64_t frame = signal.frame.end().value_or(unbounded) - signal.frame.first();
    return std::lrint(double(std::clamp<std::int64_t>(
                          std::min(signal.patience() / 8, frame * signal.sps / 4), 4, 16)) *
                      signal.input_ratio);
}
} // namespace

conditioner::conditioner(const signal_model& signal)
    : d_signal(signal), d_group(blanker_group(signal)), d_blanker(d_group)
{
}

void conditioner::push(std::span<const sample> in, antenna_stream& out)
{
    sample_buffer& cleaned = d_signal.decimator ? d_clean : out;
    copy_limited(in, cleaned.draft(in.size()), largest_sample);
    clean(out, false);
    if (d_signal.decimator) {
        const std::int64_t ready =
            (d_clean.end() - d_signal.decimator->reach()) / d_signal.decimation - out.end();
        const std::int64_t whole =
            std::max<std::int64_t>(ready, 0) / outputs_at_once * outputs_at_once;
        // A mixer's rounding depends on where it starts.
        const std::int64_t step = d_signal.config.carrier == 0 ? whole : outputs_at_once;
        for (std::int64_t done = 0; done < whole; done += step)
            decimate(out, step);
    }
    out.cancel_tones();
}

void conditioner::finish(antenna_stream& out)
{
    clean(out, true);
    if (const std::int64_t left = d_clean.end() - out.end() * d_signal.decimation; left > 0)
        decimate(out, (left - 1) / d_signal.decimation + 1);
    out.cancel_tones();
    d_clean.clear();
    d_blanker = blanker(d_group);
}

/// Cleans the draft where it lies, and accepts what is done.
void conditioner::clean(antenna_stream& out, bool ended)
{
    sample_buffer& cleaned = d_signal.decimator ? d_clean : out;
    const std::int64_t first = cleaned.end();
    cleaned.accept(d_blanker.clean({cleaned.at(first), std::size_t(cleaned.drafted())}, ended));
    for (const std::size_t at : d_blanker.impulses())
        out.impulses.push_back((first + std::int64_t(at)) / d_signal.decimation);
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
