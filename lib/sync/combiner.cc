// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/combiner.h"

#include "dsp/pulses.h"
#include "dsp/sample_buffer.h"
#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"
#include "sync/sampler.h"

#include <bit>
#include <numbers>
#include <random>

namespace gr::mlse
{
namespace
{
constexpr std::int64_t pulse_reach = 6; // Symbols. The pulse's own interference is 45 dB down.
constexpr std::int64_t filler_symbols = 1024;

/// A symbol's output has noise only along the pulse, and for real symbols only in one part. The
/// receiver would take the other dimensions for clean observations, so noise fills them. It is
/// orthogonal to every signal, and changes no decision.
struct shaping {
    explicit shaping(std::int64_t sps)
        : pulse(sps == 1 ? std::vector{1.F}
                         : sampled_pulse([](double t) { return root_raised_cosine(t, 0.35); }, sps,
                                         pulse_reach)),
          beside_pulse(filler_symbols * sps), quadrature(filler_symbols)
    {
        std::mt19937 bits; // NOLINT(cert-msc32-c, cert-msc51-cpp, bugprone-random-generator-seed)
        std::normal_distribution<float> part(0, std::numbers::sqrt2_v<float> / 2);
        for (sample& value : beside_pulse)
            value = {part(bits), part(bits)};
        const std::int64_t size = std::ssize(beside_pulse), half = std::ssize(pulse) / 2;
        for (std::int64_t k = 0; k < filler_symbols; ++k) {
            const auto at = [&](std::int64_t i) -> sample& {
                return beside_pulse[(k * sps + i - half + size) % size];
            };
            sample along;
            for (std::int64_t i = 0; i < std::ssize(pulse); ++i)
                along += pulse[i] * at(i);
            for (std::int64_t i = 0; i < std::ssize(pulse); ++i)
                at(i) -= pulse[i] * along;
            quadrature[k] = along.imag();
        }
    }

    std::vector<float> pulse;
    std::vector<sample> beside_pulse;
    std::vector<float> quadrature;
};

const shaping& shaping_at(std::int64_t sps)
{
    static const std::array all{shaping(1), shaping(2), shaping(4)};
    return all.at(std::countr_zero(std::uint64_t(sps)));
}

/// The entry of a table, whose size is a power of two, that repeats without end.
template <class Value>
Value cyclic(const std::vector<Value>& table, std::int64_t index)
{
    return table[std::size_t(index) & (table.size() - 1)];
}
} // namespace

std::span<const float> combined_pulse(std::int64_t sps) { return shaping_at(sps).pulse; }

void move_to_carrier(const sync_state& from, const sync_state& to, std::int64_t first,
                     std::int64_t stride, std::span<sample> values)
{
    const double start = to.position_of(double(first)), step = to.rate * double(stride);
    const drift_state one = from.carrier_at(start), other = to.carrier_at(start);
    rotate(values, one.value - other.value, (one.slope - other.slope) * step);
    if (!from.detail && !to.detail && one.curvature == other.curvature)
        return;
    std::vector<float> phases(values.size());
    for (double time = 0; float& phase : phases) {
        phase = float((one.curvature - other.curvature) * time * time / 2 +
                      from.detail_at(start + time) - to.detail_at(start + time));
        time += step;
    }
    rotate_each(values, phases.data());
}

sync_state combiner::input_sync(const sync_state& sync, std::size_t antenna) const
{
    sync_state input = sync;
    input.combining.reset();
    input.dc = dc[antenna];
    input.gain = 1;
    input.limit = tuned_to(0).limit;
    input.leakage = 0;
    input.carrier = carrier;
    input.carrier_origin = carrier_origin;
    input.detail.reset();
    return input;
}

/// The filter sees a steady carrier, since phase noise would spread a tone out of its notch. The
/// output is then turned to the frame's own.
void combiner_reader::filter(sampler& source, const sync_state& sync, std::int64_t first,
                             std::int64_t stride, std::span<sample> out)
{
    const combiner& own = *sync.combining;
    const double middle = sync.position_of(double(first) + double(std::ssize(out) * stride) / 2);
    sync_state input;
    std::ranges::fill(out, sample{});
    for (std::size_t antenna = 0; antenna < own.filters.size(); ++antenna) {
        input = own.input_sync(sync, antenna);
        d_tuned = own.filters[antenna];
        // A beam is read where the signal is now, and stays where it was in the spectrum.
        if (own.gives == combiner::output::samples) {
            input.carrier = sync.carrier_at(middle);
            input.carrier.curvature = 0;
            input.carrier_origin = middle;
            const double moved = input.carrier.slope - own.carrier.slope;
            rotate(d_tuned.taps, -moved * double(d_tuned.back), moved);
        }
        d_filter.set(d_tuned, unsigned(stride));
        const std::span<sample> seen = at_least(d_input, d_filter.span_of(out.size()));
        source.read_antenna(input, antenna, first - std::int64_t(d_tuned.back), seen);
        d_filter.run(seen.data(), at_least(d_part, out.size()));
        const sample one = 1;
        fir_add({&one, 1}, d_part.data(), out);
    }
    if (own.gives == combiner::output::real_symbols)
        for (std::int64_t k = 0; k < std::ssize(out); ++k)
            out[k].imag(own.noise * cyclic(shaping_at(d_sps).quadrature, first / stride + k));
    move_to_carrier(input, sync, first, stride, out);
}

/// The filter's output for each symbol, with a pulse.
void combiner_reader::shape(sampler& source, const sync_state& sync, std::int64_t first,
                            std::span<sample> out)
{
    const std::span<const float> pulse = combined_pulse(d_sps);
    const std::int64_t half = std::ssize(pulse) / 2,
                       lead = std::int64_t(std::floor(double(first - half) / double(d_sps))),
                       skipped = first - half - lead * d_sps,
                       count = (skipped + std::ssize(out) + 2 * half) / d_sps + 1;
    const std::span<sample> symbols = at_least(d_symbols, count);
    filter(source, sync, lead * d_sps, d_sps, symbols);
    d_impulses.assign(count * d_sps, {});
    for (std::int64_t k = 0; k < count; ++k)
        d_impulses[k * d_sps] = symbols[k];
    fir(pulse, &d_impulses[skipped], out);
}

void combiner_reader::read(sampler& source, const sync_state& sync, std::int64_t first,
                           std::span<sample> out)
{
    const combiner& own = *sync.combining;
    if (own.gives == combiner::output::samples)
        return filter(source, sync, first, 1, out);
    if (own.gives == combiner::output::symbols || d_sps == 1) {
        shape(source, sync, first, out);
    } else {
        const resampler& interpolator = standard_interpolator();
        sync_state held = sync;
        held.anchor = 0;
        held.position = own.position;
        held.rate = own.rate;
        const double time = (sync.position_of(double(first)) - own.position) / own.rate,
                     step = sync.rate / own.rate;
        const std::int64_t from = std::int64_t(std::floor(time)) - interpolator.reach();
        shape(source, held, from,
              at_least(d_shaped,
                       std::int64_t(double(out.size()) * step) + 2 * interpolator.reach() + 3));
        interpolator.run(d_shaped.data(), time - double(from), step, out);
    }
    const std::vector<sample>& filler = shaping_at(d_sps).beside_pulse;
    for (std::int64_t n = 0; n < std::ssize(out); ++n)
        out[n] += own.noise * cyclic(filler, first + n);
}

} // namespace gr::mlse
