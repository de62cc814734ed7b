// SPDX-License-Identifier: GPL-3.0-or-later
// Decides one window of symbols: filters, cancels the known neighbours, runs the detector and
// writes the result. It is the only caller of a detector's `detect`.
#pragma once

#include "core/constellation.h"
#include "core/symbol_writer.h"
#include "dsp/aligned_vector.h"
#include "equalize/prefilter.h"
#include "frame/frame_map.h"

namespace gr::mlse
{

struct symbol_window {
    std::int64_t first = 0, end = 0;
    bool terminated = false; ///< The symbols from `end` on are known, or known to be silent.
    unsigned code_state = 0;
};

/// What is known about a window apart from its samples. Any part may be empty.
struct window_context {
    std::span<const sample> past;   ///< The symbols before it, the latest last.
    std::span<const sample> future; ///< Those after it, if it is terminated.
    std::span<const float> prior_llrs, terminal_metrics; ///< As in a detector's window.
    const frame_map* frame = nullptr;                    ///< Its known points constrain the search.
    std::span<const std::int16_t> pins{}; ///< The same with no frame, as in a detector's window.
    bool samples_last = false; ///< They stay as they are until the next window, so need no copy.
};

struct detector_choice {
    detector* main = nullptr;
    unsigned memory = 0;
    /// If `memory` is less than the channel needs, this searches the whole channel first, and its
    /// decisions cancel the interference beyond that memory.
    detector* tentative = nullptr;
    unsigned whole_memory = 0;
};

class window_equalizer
{
public:
    /// A row is the samples of one symbol period: `sps` instants, each with every antenna in turn.
    /// `step` is the number of symbols in a step of the code.
    window_equalizer(const unit_constellation& constellation, unsigned row_width, unsigned step);

    /// `form` is the design's. The detectors must outlive their use.
    void set_channel(const prefilter& design, observation form, const detector_choice& detectors);

    /// The part of the model that the main detector sees.
    const channel_model& model() const { return d_seen; }

    /// The samples that `symbols` outputs of the filter read.
    std::size_t span_of(std::size_t symbols) const { return d_filter.span_of(symbols); }

    /// Runs only the filter. `in` is at the first tap of the first output.
    std::span<sample> filter(const sample* in, std::size_t symbols);

    /// Takes out of the filter's first outputs what lies beyond `memory`. `symbols` starts the
    /// design's whole memory before them.
    std::span<const sample> shorten(const sample* symbols, std::size_t count, unsigned memory);

    /// The filter runs for the window and the design's memory after it.
    void detect(const sample* in, const symbol_window& window, const window_context& context);

    // The rest describe the last window.

    decisions& found() { return d_found; }
    const decisions& found() const { return d_found; }
    std::span<const sample> filtered() const { return d_samples; }

    /// The first `count` symbols as the matched filter sees them with their decided neighbours
    /// taken away, at unit scale. Then `points()` holds as many decisions.
    std::span<const sample> soft_estimates(std::size_t count);
    std::span<const sample> points() const { return d_points; }

    /// Runs another detector over the window, or over its start.
    void detect_again(detector& engine, const symbol_window& window, decisions& out);

    /// Writes `count` symbols after the first `skip`. The spacing given is that of symbols.
    void write(symbol_writer& writer, std::size_t skip, std::size_t count, placement place,
               output& out);

private:
    void search(detector& engine, const channel_model& model, const symbol_window& window,
                const window_context& context);

    void set_model(detector& engine, const channel_model& model) const;
    void run(detector& engine, const channel_model& model, detector_window task, decisions& out);

    const unit_constellation& d_constellation;
    unsigned d_row_width, d_step;
    detector_choice d_detectors;
    observation d_form = observation::whitened;
    channel_model d_whole, d_seen;
    decimating_filter d_filter;

    aligned_vector<sample> d_filtered;
    std::span<const sample> d_samples; ///< Those, or the window's own if no filter is needed.
    std::vector<sample> d_matched, d_points, d_estimates;
    std::vector<std::int16_t> d_pins;
    decisions d_found;
};

} // namespace gr::mlse
