// SPDX-License-Identifier: GPL-3.0-or-later
// Estimates the noise from the residual and the spectrum at the matched filter's output.
//
// The residual is precise while errors are rare. The spectrum needs no decisions, and shows the
// noise best in a channel's nulls, which is where errors hide it from the residual. The estimate
// has the greatest likelihood under both: Whittle's for the spectrum, and a log-normal one for the
// residual.
#pragma once

#include "kernels/known_channel/residual_model.h"
#include "kernels/known_channel/residual_probe.h"

namespace gr::mlse
{

class noise_meter
{
public:
    /// Takes the probe's last run.
    void add(const residual_probe& probe);

    std::size_t symbols() const { return d_matched.size(); }

    /// The mean residual of all that was added since `clear`. Pieces far above the median, spoiled
    /// by a spike or a burst of errors, are left out.
    double residual() const;

    /// N0 over the pulse's energy, from the same pieces.
    double noise(const residual_model& model, const given_channel& channel, bool real) const;

    void clear();

    /// Appends all that its future depends on.
    void describe(std::vector<double>& state) const;

private:
    static constexpr std::size_t piece = 32;

    float spoiled_above() const;

    std::vector<float> d_powers;
    std::vector<sample> d_matched;
};

} // namespace gr::mlse
