// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/iq_image.h"

#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

namespace gr::mlse
{

bool follow_image(const signal_model& signal, sampler& source, const sample_block& block,
                  channel_estimate& state)
{
    // Nats that an image must gain: the first, and any correction of one.
    constexpr double first_evidence = 10, further_evidence = 3;
    constexpr std::size_t enough = 1024; // Samples.
    // Real symbols are their own image, and the taps take it up.
    if (signal.constellation.real || signal.has_mean() || state.sync.combining)
        return false;
    const std::size_t count = std::min(block.residual().size(), enough);
    const std::span<const sample> residual = block.residual().first(count);
    std::vector<sample> image(count), carrier(count);
    subtract(block.samples().first(count), residual.data(), nullptr, image.data());
    source.unit_dc(state.sync, block.first() * state.sps, carrier);
    multiply(carrier, carrier.data(), carrier.data());
    multiply_conjugate(carrier, image.data(), carrier.data());
    // So do symbols that happen to be, as in a training of two points.
    constexpr float alike = 0.1F;
    const float power = energy(carrier);
    if (!(power > 0) || std::norm(inner(carrier, image.data())) > alike * power * power)
        return false;
    const sample left = inner(residual, carrier.data()) / power;
    const double evidence = std::norm(left) * power / std::max(state.noise.in_band, block.power());
    if (evidence < (state.sync.image == sample{} ? first_evidence : further_evidence))
        return false;
    state.sync.image += left * float(1 - 1 / evidence);
    return true;
}

} // namespace gr::mlse
