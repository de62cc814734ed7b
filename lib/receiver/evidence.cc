// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/evidence.h"

#include "dsp/vector_ops.h"
#include "receiver/pulses.h"

namespace gr::mlse
{
namespace
{

/// The log of the power that a predictor leaves in the signal's band. Filtering and prediction
/// remove what a coloured input would gain by chance.
double log_innovation(const receiver_setup& setup, std::span<const sample> signal)
{
    std::vector<sample> passed;
    smooth(setup.shapes[0], signal, passed);
    std::array<precise, 3> r{};
    for (std::size_t l = 0; l < r.size() && l * setup.phases < passed.size(); ++l)
        r[l] = inner(std::span<const sample>(passed).subspan(l * setup.phases), passed.data());
    r[0] = r[0].real() * 1.02 + 1e-12;
    return std::log(predict(r).errors.back());
}

/// 1 for a residual like complex noise, and about a half for one like real symbols, which match a
/// training by chance twice as well.
double independence(const receiver_setup& setup, std::span<const sample> residual)
{
    if (!setup.constellation.real)
        return 1;
    std::vector<sample> passed;
    smooth(setup.shapes[0], residual, passed);
    spin(passed, 0, -setup.config.rotation / double(setup.phases));
    double most = 0;
    for (std::size_t lag = 0; lag <= 2 * std::size_t(setup.phases); ++lag) {
        sample sum;
        for (std::size_t n = lag; n < passed.size(); ++n)
            sum += passed[n] * passed[n - lag];
        most = std::max<double>(most, std::abs(sum));
    }
    const double chance = 1.3 * std::sqrt(double(setup.phases) / double(passed.size() + 1));
    return 1 / (1 + std::clamp(2 * (most / (energy(passed) + 1e-20) - chance), 0.0, 1.0));
}

} // namespace

double training_evidence(const receiver_setup& setup, const rows& block, double free_paths)
{
    const double gain =
        log_innovation(setup, block.samples()) - log_innovation(setup, block.residual());
    return double(block.count()) * (gain - 0.04) * independence(setup, block.residual()) -
           3 * free_paths;
}

} // namespace gr::mlse
