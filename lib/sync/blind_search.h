// SPDX-License-Identifier: GPL-3.0-or-later
// Looks in one window for symbols of the constellation, with no training: first their band, then
// their clock, then their carrier as a line once the data is folded away.
#pragma once

#include "dsp/decimating_filter.h"
#include "sync/band_search.h"
#include "sync/beam_former.h"
#include "sync/phase_fold.h"

#include <functional>

namespace gr::mlse
{

struct blind_seed {
    sync_state sync; ///< Index 0 is the first symbol's centre. The carrier may be any alias.
    std::vector<sample> estimates; ///< With the carrier and the rotation removed, at unit power.
    const pulse_guess* pulse = nullptr;
    double score = 0; ///< The line's.
};

class blind_search
{
public:
    blind_search(const signal_model& signal, sampler& source, std::span<const pulse_guess> pulses,
                 const phase_fold& fold, std::int64_t length);

    std::int64_t length() const { return d_length; }

    /// Offers what it finds in the window that starts here until `accept` returns true, and returns
    /// whether that was offered anything.
    bool run(std::int64_t position, const beam& through,
             const std::function<bool(blind_seed&)>& accept);

private:
    std::optional<blind_seed> search_view(const sync_state& view, double low, double high);
    blind_seed try_clock(const sync_state& view, const band& chosen, const symbol_clock& clock,
                         bool drifts, spectral_line& line);
    spectral_line find_line(blind_seed& seed, bool drifts);
    void equalize(blind_seed& seed, spectral_line& line);
    void trim_silence(blind_seed& seed) const;
    void follow_line(blind_seed& seed, const spectral_line& line);

    const signal_model& d_signal;
    sampler& d_source;
    const phase_fold& d_fold;
    std::int64_t d_length;
    band_search d_bands;
    line_search d_lines;
    decimating_filter d_matched;
    std::vector<sample> d_folded;
};

} // namespace gr::mlse
