// SPDX-License-Identifier: GPL-3.0-or-later
// The working samples of a stream, for as long as they may be read.
#pragma once

#include "kernels/volterra/resampler.h"
#include "kernels/volterra/terms/term.h"

#include <algorithm>
#include <limits>

namespace gr::mlse::volterra
{

class sample_store
{
public:
    /// Working sample 0 is at input time `first`, which needs an `sps` other than 1 and 2.
    sample_store(double sps, double carrier, double first)
        : d_sps(sps), d_samples(margin, missing), d_base(-margin)
    {
        if (resamples(sps))
            d_resampler.emplace(sps, carrier, first);
    }

    static bool resamples(double sps) { return sps != 1 && sps != 2; }
    static int rate_for(double sps) { return sps == 1 ? 1 : 2; }

    std::int64_t received() const { return d_received; }
    /// One for every `sps` input samples, and one for the rest.
    std::int64_t symbols() const
    {
        return std::int64_t(std::ceil(double(d_received) / d_sps - 1e-6));
    }
    std::int64_t end() const { return d_base + std::ssize(d_samples); }
    double delay() const { return d_resampler ? d_resampler->delay() : 0; }
    /// Whether all input before this symbol was real.
    bool is_real_before(std::int64_t symbol) const
    {
        return double(d_real_until) >= std::min(double(symbol) * d_sps, double(d_received));
    }

    /// Valid until the store next changes.
    const sample* at(std::int64_t index) const { return d_samples.data() + (index - d_base); }

    void push(std::span<const sample> in)
    {
        if (d_real_until == d_received)
            d_real_until +=
                std::ranges::find_if(in, [](sample x) { return x.imag() != 0; }) - in.begin();
        d_received += std::ssize(in);
        if (d_resampler)
            d_resampler->push(in, d_samples);
        else
            d_samples.insert(d_samples.end(), in.begin(), in.end());
    }

    /// Ends the stream, and makes `padding` more samples readable.
    void finish(std::size_t padding)
    {
        if (d_resampler)
            d_resampler->finish(2 * symbols(), d_samples);
        d_samples.resize(d_samples.size() + padding, missing);
    }

    /// Keeps the longest lag's worth of samples before `index`.
    void release_before(std::int64_t index)
    {
        const std::int64_t unused = std::min(index, end()) - margin - d_base;
        if (unused < 1024 || 2 * unused < std::ssize(d_samples))
            return;
        d_samples.erase(d_samples.begin(), d_samples.begin() + unused);
        d_base += unused;
    }

private:
    static constexpr std::int64_t margin = 2 * max_lag + 64;
    static constexpr sample missing = std::numeric_limits<float>::quiet_NaN();

    double d_sps;
    std::optional<resampler> d_resampler;
    std::vector<sample> d_samples;
    std::int64_t d_base; ///< The index of d_samples[0].
    std::int64_t d_received = 0, d_real_until = 0;
};

} // namespace gr::mlse::volterra
