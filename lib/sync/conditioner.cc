// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/conditioner.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
constexpr float largest_sample = 1e12F; // Its square, summed over any block, stays finite.
constexpr int fractions = 128;

/// Zeroes the few samples that stand far above the pieces on both sides. A burst's onset is never
/// taken for one, since the piece after it is as strong; nor are the peaks of a burst that lies
/// within the piece, since the rest of the piece is then strong too.
void blank_spikes(std::span<sample> piece, float usual_power)
{
    const auto is_spike = [&](sample x) { return std::norm(x) > 24 * usual_power; };
    if (std::ranges::count_if(piece, is_spike) > std::ssize(piece) / 8)
        return;
    float rest = 0;
    for (const sample x : piece)
        rest += is_spike(x) ? 0 : std::norm(x) / float(piece.size());
    if (rest > 1.5F * usual_power)
        usual_power = 2 * rest;
    std::ranges::replace_if(piece, is_spike, sample{});
}
} // namespace

conditioner::conditioner(const signal_model& signal)
    : d_ratio(signal.input_ratio),
      d_turn(-2 * std::numbers::pi * signal.config.carrier / signal.config.sps),
      d_piece(128 * std::int64_t(std::ceil(d_ratio)))
{
    if (d_ratio == 1)
        return;
    d_reach = std::int64_t(std::ceil(3.5 * d_ratio)) * 2;
    d_bank.length = std::size_t(2 * d_reach);
    d_bank.fractions = d_ratio == std::floor(d_ratio) ? 0 : fractions;
    for (std::size_t fraction = 0; fraction <= d_bank.fractions; ++fraction)
        for (std::int64_t i = 1 - d_reach; i <= d_reach; ++i) {
            const double time = (double(i) - double(fraction) / fractions) / d_ratio;
            const auto tap = float(windowed_sinc(time, double(d_reach) / d_ratio) / d_ratio);
            d_bank.taps.emplace_back(tap, tap);
        }
}

void conditioner::push(std::span<const sample> in, sample_buffer& out)
{
    sample_buffer& clean = d_ratio == 1 ? out : d_clean;
    copy_limited(in, clean.draft(in.size()), largest_sample);
    while (clean.drafted() >= 2 * d_piece)
        clean_piece(clean);
    resample(out, d_clean.end() - d_reach);
}

void conditioner::finish(sample_buffer& out)
{
    sample_buffer& clean = d_ratio == 1 ? out : d_clean;
    while (clean.drafted() > 0)
        clean_piece(clean);
    resample(out, d_clean.end());
    d_clean.clear();
    d_before = 0;
    d_here = -1;
}

/// Cleans the first piece of the draft where it lies, and accepts it.
void conditioner::clean_piece(sample_buffer& clean)
{
    const std::span<sample> piece(clean.at(clean.end()), std::min(d_piece, clean.drafted()));
    const float here = d_here < 0 ? energy(piece) : d_here;
    d_here = energy({piece.data() + piece.size(),
                     std::size_t(std::min(d_piece, clean.drafted() - std::ssize(piece)))});
    const float usual = std::max(d_before, d_here);
    d_before = here;
    if (here > 1.5F * usual && usual > 0) {
        blank_spikes(piece, usual / float(d_piece));
        d_before = energy(piece);
    }
    if (d_turn != 0)
        rotate(piece, d_turn * double(clean.end()), d_turn);
    clean.accept(piece.size());
}

void conditioner::resample(sample_buffer& out, std::int64_t available)
{
    if (d_ratio == 1)
        return;
    const auto input_of = [&](std::int64_t output) {
        return std::int64_t(double(output) * d_ratio);
    };
    const std::int64_t first = out.end();
    std::int64_t end = std::max(first, std::int64_t(double(available) / d_ratio) - 1);
    while (input_of(end) < available)
        ++end;
    if (end == first)
        return;
    const std::int64_t from = input_of(first), count = input_of(end - 1) - from + 2 * d_reach;
    const sample* in = d_clean.view(from + 1 - d_reach, count, d_scratch).data();
    gr::mlse::resample(d_bank, in, first, d_ratio,
                       {out.extend(end - first), std::size_t(end - first)});
    d_clean.forget_before(input_of(end) - d_reach);
}

} // namespace gr::mlse
