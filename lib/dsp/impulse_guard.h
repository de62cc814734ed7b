// SPDX-License-Identifier: GPL-3.0-or-later
// Runs the blanker for a block that cannot wait for it, on the samples that the block is about to
// read. It keeps nothing from one call to the next, so the pieces must be fixed by the stream.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <algorithm>
#include <optional>
#include <span>

namespace gr::mlse
{

/// The highest power of some samples, and the sum of their powers.
struct power_sums {
    void operator+=(const power_sums& more)
    {
        highest = std::max(highest, more.highest);
        total += more.total;
    }

    float highest = 0, total = 0;
};

/// `copy_limited`, which also adds the copies to `sums`.
void copy_and_measure(std::span<const sample> in, sample* out, float limit, power_sums& sums);
void copy_and_measure(std::span<const float> in, sample* out, float limit, power_sums& sums);

class impulse_guard
{
public:
    explicit impulse_guard(double sps);

    /// The earlier samples that show it the level.
    std::int64_t history() const;

    /// If true, `clean` would leave so many samples with these sums as they are, however they were
    /// rounded.
    bool passes(const power_sums& sums, std::size_t count, float peak) const;

    /// Mends the last `count` of these samples. No sample is touched that is within twice `peak`,
    /// the largest magnitude of the signal without its noise, so a lone pulse is safe.
    void clean(std::span<sample> samples, std::size_t count, std::optional<float> peak);

private:
    bool is_crowded(std::span<const sample> samples, std::size_t at, float ceiling) const;

    std::size_t d_group;
    std::vector<sample> d_mended;
    std::vector<std::size_t> d_hits;
};

} // namespace gr::mlse
