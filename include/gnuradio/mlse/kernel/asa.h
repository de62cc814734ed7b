// SPDX-License-Identifier: GPL-3.0-or-later
// Sequence detection on channels that fade too fast to track, after Zamiri-Jafarian and Pasupathy,
// "Adaptive State Allocation Algorithm in MLSD Receiver for Multipath Fading Channels" (1999).
#pragma once

#include <gnuradio/mlse/kernel/symbol_format.h>

namespace gr::mlse
{

enum class pruning_rule {
    threshold, ///< Drop the paths that trail the best by a fixed margin.
    none,      ///< Keep a path for every state: full sequence detection.
    asa,       ///< The paper's: the margin follows the power, and states fuse and diffuse.
    asa_df,    ///< The same margin on the fewest states, with decision feedback.
};

/// Throws std::invalid_argument unless `name` is "threshold", "none", "asa" or "asa-df".
pruning_rule parse_pruning_rule(std::string_view name);

/// Frequencies are in cycles per symbol. Whatever is left empty is estimated or chosen.
struct asa_config {
    /// PSK, or points that no rotation maps onto themselves; with pilots, any.
    std::vector<sample> constellation;
    double rotation = 0; ///< Radians that the transmitter adds at each symbol.
    unsigned sps = 1;
    std::vector<sample> pulse;        ///< The transmitter's; needed if sps > 1.
    std::vector<sample> pilots;       ///< Known points, sent in turn. None: PSK is differential.
    unsigned pilot_spacing = 16;      ///< Symbols from one pilot to the next.
    unsigned antennas = 1;            ///< They fade independently.
    std::vector<float> delay_profile; ///< The mean power of each path. None: estimated if sps > 1.
    std::vector<float> path_delays;   ///< Those paths' delays in samples. None: 0, 1, 2 and so on.
    std::optional<double> doppler;    ///< The largest Doppler shift.
    /// "jakes", "flat", or "gaussian", for which `doppler` is twice the standard deviation.
    std::string doppler_spectrum = "jakes";
    std::optional<double> snr_db; ///< Mean Es/N0 at each antenna.
    double k_factor = 0;          ///< Direct over scattered power, on the strongest path.
    double los_doppler = 0;       ///< The Doppler shift of that direct ray.
    double max_cfo = 0.02;

    pruning_rule pruning = pruning_rule::threshold;
    std::optional<double> threshold;       ///< The margin, in nats.
    std::optional<unsigned> order;         ///< Past samples that predict the next: J - 1.
    std::optional<unsigned> memory;        ///< Paths merge when this many newest symbols agree.
    std::optional<unsigned> max_survivors; ///< It bounds the work for one symbol.

    symbol_format format;
    bool report_work = false; ///< Publish each symbol's survivors and multiplications on "work".
};

/// Writes one decision a symbol. For PSK without pilots that is the counter-clockwise phase step
/// from the symbol before, and LLRs describe its Gray label; otherwise it indexes the points.
///
/// `set` takes "doppler", "snr_db" and "threshold", each a number or empty, and two events.
/// "pilot": the symbol that starts at the next sample is the first of the pilots. "gap": samples
/// were lost.
///
/// Throws std::invalid_argument, naming the field, if the configuration is bad.
std::unique_ptr<kernel> make_asa_detector(const asa_config& config);

} // namespace gr::mlse
