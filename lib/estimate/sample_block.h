// SPDX-License-Identifier: GPL-3.0-or-later
// Some rows of samples set against the estimate's model of them.
#pragma once

#include "estimate/channel_estimate.h"

#include <array>

namespace gr::mlse
{

/// Of the signal's energy. No measurement is trusted as if it had less noise, which is 40 dB down.
constexpr double measurement_floor = 1e-4;

class sample_block
{
public:
    /// Reads the rows, and takes the model away. The samples last until the source's next read.
    /// To save time, the model leaves out ends of the taps that have this energy in all.
    void compare(sampler& source, channel_estimate& state, std::int64_t first, std::int64_t end,
                 double negligible = 0);

    /// Only reads them, and leaves no residual.
    void read(sampler& source, const channel_estimate& state, std::int64_t first, std::int64_t end);

    /// Becomes a copy of `other` whose residual is weighted by the inverse of the noise's spectrum,
    /// so that correlations with it are not swayed by a tone. White noise would be left as it is.
    void discount_colour(const sample_block& other, const noise_model& noise);

    /// Keeps only these of the rows.
    void narrow(std::int64_t first, std::int64_t end);

    std::int64_t first() const { return d_first; }
    std::int64_t count() const { return std::ssize(d_samples) / d_sps; }
    std::span<const sample> samples() const { return d_samples; }
    std::span<const sample> residual() const { return d_residual; }
    /// Of the residual, in a sample.
    double power() const { return d_power; }

    /// The energy of the model, and the complex gain with which it best matches the samples.
    struct likeness {
        double energy;
        std::complex<double> gain;
    };
    likeness match() const;

    /// The correlation of a signal in these rows with the symbols, laid out like taps that span
    /// `length` symbols from symbol `lead` of the estimate's.
    void gradient(channel_estimate& state, std::span<const sample> signal, std::int64_t lead,
                  std::int64_t length, std::vector<sample>& out);

    /// The symbols' correlation over these rows, conjugated, at each pair of the taps' lags.
    void gram(channel_estimate& state, std::vector<sample>& out);

    /// The correlation with `known` symbols, starting at each of the first samples.
    void match_known(std::span<const sample> known, std::span<sample> out);

    /// What these taps would make of the symbols.
    void synthesize(channel_estimate& state, std::span<const sample> taps,
                    std::vector<sample>& out);

    /// The DC offset, at the block's level, that best explains the first samples of the residual.
    sample dc_error(sampler& source, const channel_estimate& state, std::size_t samples);

private:
    void synthesize_planes(channel_estimate& state, std::span<const sample> taps,
                           std::int64_t lead);
    void join_planes(std::span<sample> out) const;

    std::int64_t d_first = 0, d_sps = 1;
    std::span<const sample> d_samples, d_residual;
    std::vector<sample> d_store, d_short, d_own_samples;
    std::array<std::vector<sample>, 4> d_planes; ///< One for each sample of a row.
    double d_power = 0;
};

/// The symbols, relative to the start of the estimate's taps, over which the residual shows paths
/// that the taps lack, looking `reach` symbols to each side of their centre. Empty if there are
/// none. Chance passes at one lag in exp(nats).
symbol_range find_echoes(sample_block& block, channel_estimate& state, std::int64_t reach,
                         double nats);

} // namespace gr::mlse
