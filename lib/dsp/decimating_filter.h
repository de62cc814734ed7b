// SPDX-License-Identifier: GPL-3.0-or-later
// An FIR filter with one output per symbol.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// Output k is sum_i taps[i] x[k * sps - back + i].
struct filter_taps {
    std::vector<sample> taps{1.F};
    std::size_t back = 0;

    /// Samples that an output needs from k * sps on.
    std::size_t ahead() const { return taps.size() - back; }
};

class decimating_filter
{
public:
    void set(const filter_taps& filter, unsigned sps);

    /// The samples that `outputs` outputs read.
    std::size_t span_of(std::size_t outputs) const { return (outputs - 1) * sps() + d_length; }

    bool changes_nothing() const { return d_real_taps.size() == 1 && d_real_taps[0] == 1; }

    /// `in` points at sample -back of the first output.
    void run(const sample* in, std::span<sample> out);

private:
    std::size_t sps() const { return d_phases.size(); }

    std::vector<std::vector<sample>> d_phases;
    std::vector<float> d_real_taps; ///< At one sample a symbol, if the taps are real.
    std::vector<float> d_pairs;     ///< At two.
    std::size_t d_length = 0;
    std::vector<sample> d_plane;
};

} // namespace gr::mlse
