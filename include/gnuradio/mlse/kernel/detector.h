// SPDX-License-Identifier: GPL-3.0-or-later
// The interface that all sequence detectors share. A detector searches one window of symbols at a
// time and remembers nothing between windows, so its caller owns the streaming and the tracking.
#pragma once

#include <gnuradio/mlse/kernel/detector_options.h>

#include <functional>
#include <memory>
#include <span>

namespace gr::mlse
{

/// The symbol-rate signal that a detector reads, and the cost that it minimises over symbols a.
enum class observation {
    /// Matched-filter samples z, with taps s[0..L] (Ungerboeck):
    /// cost = sum Re conj(a[n]) (s[0] a[n] + 2 sum_{l>0} s[l] a[n-l] - 2 z[n]).
    matched,
    /// Whitened samples y, with minimum-phase taps g[0..L] and g[0] real and positive (Forney):
    /// cost = sum |y[n] - sum_l g[l] a[n-l]|^2 - bias |a[n]|^2.
    whitened,
};

/// The log-likelihood of a sequence is -cost / noise. The taps have about unit energy.
struct channel_model {
    std::vector<sample> taps;
    float bias = 0;
    float noise = 1;

    unsigned memory() const { return unsigned(taps.size()) - 1; }
};

/// What is sent, and what is wanted back.
struct detector_task {
    std::vector<sample> points; ///< Scaled to unit mean power.
    std::optional<trellis_code> code;
    std::vector<float> log_priors; ///< ln P of each point; empty if all are equally likely.
    /// The label of each point, or of each input of the code. LLRs describe its bits.
    std::vector<std::uint8_t> labels;
    bool soft = false; ///< LLRs are wanted.
};

/// Symbols to detect. Those before it are silent: the caller has cancelled their interference.
struct detector_window {
    std::size_t symbols = 0; ///< At least one step of the code, and a whole number of them.
    /// `symbols + memory` samples. Matched detectors need only the first `symbols`.
    std::span<const sample> samples;
    /// Silence follows too, so the last `memory` whitened samples count. Otherwise unknown symbols
    /// follow, and the caller discards the last decisions.
    bool terminated = false;
    unsigned code_state = 0;            ///< Before the first symbol.
    std::span<const std::int16_t> pins; ///< Empty, or for each symbol its known index or -1.
    std::span<const float> prior_llrs;  ///< Empty, or laid out like `decisions::llrs`.
    /// Empty, or an amount to take off the cost for each value of the last `memory` symbols, read
    /// as a number in base M with the newest digit lowest. It makes up exactly for samples that
    /// the end of a stream cut off. Digits from before the window do not change it.
    std::span<const float> terminal_metrics;
};

/// The detector resizes what it fills.
struct decisions {
    std::vector<std::uint8_t> symbols; ///< The index of each point on the best path.
    std::vector<std::uint8_t> inputs;  ///< With a code: its input at each step of that path.
    /// If soft: extrinsic ln P(1)/P(0) for each bit of each label, most significant first.
    std::vector<float> llrs;
};

/// Lengths in symbols, for the present channel.
struct detector_needs {
    std::size_t lookahead = 32; ///< Decisions closer to an open end than this are not final.
    std::size_t lead_in = 0;    ///< Outputs this close to a start taken on trust are too confident.
    std::size_t batch = 1024;   ///< The window length at which it is fastest.
    bool takes_terminal_metrics = false; ///< If false, a window never has any.
    bool uses_noise = false;             ///< Even its hard decisions depend on the model's noise.
};

class detector
{
public:
    virtual ~detector() = default;

    virtual observation form() const = 0;

    /// Throws std::invalid_argument, quickly and before any allocation, if a channel of this
    /// memory is too much for it.
    virtual void check_memory(unsigned memory) const = 0;

    /// Takes any memory that passes the check, 0 included. A tracker calls this every few dozen
    /// symbols, so it must be cheap while the memory stays the same.
    virtual void set_channel(const channel_model& model) = 0;

    virtual detector_needs needs() const = 0;

    /// The samples are finite, but may be anything else.
    virtual void detect(const detector_window& window, decisions& out) = 0;

    /// Its "detector" name and its size, such as "states", for the present channel.
    virtual fields describe() const = 0;
};

/// Makes the detector that the options name. Throws std::invalid_argument if they are bad or it
/// cannot do the task.
std::unique_ptr<detector> make_detector(const detector_options& options, const detector_task& task);

using detector_factory =
    std::function<std::unique_ptr<detector>(const detector_options&, const detector_task&)>;

/// From now on, every kernel of this process accepts the name. The factory may be called from any
/// thread. Throws std::invalid_argument if the name is empty or taken, or the factory is empty.
void register_detector(const std::string& name, detector_factory factory);

/// The built-in names and the registered ones, in alphabetical order.
std::vector<std::string> detector_names();

} // namespace gr::mlse
