// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a frame's combiner: from the training, and then from decisions on the data about it.
//
// A short training cannot show which model of the interference is right. So the fit starts from
// several, and the data judges between them.
#pragma once

#include "estimate/combiner_design.h"
#include "estimate/data_decider.h"
#include "sync/sync_correlator.h"

namespace gr::mlse
{

class array_fit
{
public:
    array_fit(const signal_model& signal, sampler& source, channel_fit& fit,
              adaptive_equalizer& equalizer, data_decider& decider);

    struct outcome {
        acquired fit;
        bool decided;     ///< It holds decisions, from which another fit can go on.
        sync_state start; ///< Otherwise that starts from here, with index 0 at the strongest path.
        double
            freedom; ///< Nats that the combiner has gained on the training by being fitted to it.
        double optimism; ///< As in `array_model`.
    };

    /// `single` is the attempt without it, from `start`. Gives nothing if it is of no use there.
    std::optional<outcome> run(acquired& single, const sync_state& start,
                               const correlation_peak& peak, bool promised);

private:
    struct candidate {
        acquired fit;
        combiner input;
        array_model model;
        bool changed = true; ///< Its last round moved its decisions or its carrier.
    };

    bool hears_real_rival(acquired& single, bool promised);
    symbol_range goal() const;
    void seed_from_decisions(const acquired& single, bool real, std::vector<candidate>& seeds);
    void seed_from_training(const sync_state& start, std::int64_t reach, bool real, bool trusted,
                            std::vector<candidate>& seeds);
    void tune_to_real_symbols(channel_estimate& state, bool trusted);
    bool improve(candidate& each);
    bool cancels_rival(candidate& each);
    void compete(std::vector<candidate>& all);

    const signal_model& d_signal;
    sampler& d_source;
    channel_fit& d_fit;
    adaptive_equalizer& d_equalizer;
    data_decider& d_decider;
    combiner_design d_design;
};

} // namespace gr::mlse
