// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/tuner/tuner.h"

#include "core/check.h"
#include "dsp/resampler.h"
#include "dsp/sample_buffer.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

/// Each block has its own DC offset, so the notch is this many times narrower than the capture.
constexpr std::int64_t block_length = 1 << 14;
constexpr float largest_sample = 1e12F; // Its square, summed over a block, stays finite.
/// The filter then has under four million taps.
constexpr double least_transition = 1e-6;

class tuner final : public kernel
{
public:
    explicit tuner(const tuner_config& config) : d_config(config), d_step(std::int64_t(config.step))
    {
        if (config.cutoff > 0)
            d_filter.emplace(config.cutoff, config.transition, false);
    }

    stream_layout layout() const override
    {
        stream_layout shape;
        shape.item = item_type::complex;
        shape.samples_per_symbol = double(d_step);
        return shape;
    }

    void push(std::span<const sample> in, output& out) override
    {
        while (!in.empty()) {
            const std::span<const sample> part =
                in.first(std::min(std::ssize(in), block_length - d_mixed.drafted()));
            copy_limited(part, d_mixed.draft(part.size()), largest_sample);
            in = in.subspan(part.size());
            if (d_mixed.drafted() == block_length) {
                mix();
                write_before(d_mixed.end() - reach(), out);
            }
        }
    }

    void finish(output& out) override
    {
        mix();
        write_before(d_mixed.end(), out);
        d_mixed.clear();
        d_next = 0;
        d_turns = 0;
    }

    std::unique_ptr<kernel> fresh() const override { return make_tuner(d_config); }

    fields status() const override { return {{"delay", (block_length + reach()) / d_step + 1}}; }

private:
    std::int64_t reach() const { return d_filter ? d_filter->reach() : 0; }

    /// Shifts the samples that wait. The short block that ends a stream keeps the last offset.
    void mix()
    {
        const std::span<sample> block(d_mixed.at(d_mixed.end()), d_mixed.drafted());
        if (d_config.shift != 0 && !block.empty()) {
            if (d_mixed.end() == 0 || std::ssize(block) == block_length)
                d_offset = dc_offset(block);
            offset_and_scale(block, block.data(), d_offset, 1, largest_sample);
            constexpr double tau = 2 * std::numbers::pi;
            rotate(block, -tau * d_turns, -tau * d_config.shift);
            d_turns = std::remainder(d_turns + d_config.shift * double(block.size()), 1);
        }
        d_mixed.accept(block.size());
    }

    /// Writes the outputs that lie before this input.
    void write_before(std::int64_t end, output& out)
    {
        if (end <= d_next)
            return;
        const std::int64_t count = (end - 1 - d_next) / d_step + 1;
        std::span<const sample> items =
            d_mixed.view(d_next - reach(), (count - 1) * d_step + 2 * reach() + 1, d_scratch);
        if (d_filter) {
            const std::span<sample> lowered = at_least(d_lowered, count);
            d_filter->run(items.data(), double(reach()), double(d_step), lowered);
            items = lowered;
        }
        out.write(items, {double(d_next), double(d_step)});
        d_next += count * d_step;
        d_mixed.forget_before(d_next - reach());
    }

    tuner_config d_config;
    std::int64_t d_step;
    std::optional<resampler> d_filter;
    sample_buffer d_mixed;
    std::int64_t d_next = 0; ///< The input at which the next output lies.
    double d_turns = 0;
    sample d_offset;
    std::vector<sample> d_scratch, d_lowered;
};

} // namespace

std::unique_ptr<kernel> make_tuner(const tuner_config& config)
{
    check_range(config.shift, -0.5, 0.5, "shift");
    check_range(config.cutoff, 0, 0.5, "cutoff");
    if (config.cutoff > 0)
        check_range(config.transition, least_transition, 1, "transition");
    check_range(double(config.step), 1, config.cutoff > 0 ? 1 / least_transition : 1, "step");
    return std::make_unique<tuner>(config);
}

} // namespace gr::mlse
