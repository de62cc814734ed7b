// SPDX-License-Identifier: GPL-3.0-or-later
// Runs a detector along a stream, one window after another, and writes what becomes final.
#pragma once

#include "core/symbol_writer.h"
#include "equalize/code_history.h"
#include "equalize/window_equalizer.h"
#include "kernels/known_channel/given_channel.h"
#include "kernels/known_channel/side_information.h"
#include "trellis/code_graph.h"

namespace gr::mlse
{

class window_search
{
public:
    window_search(const known_channel_config& config, const channel_setting& setting);

    const detector& engine() const { return *d_detector; }
    const symbol_writer& writer() const { return d_writer; }
    /// Where the known symbols lie, in a stream of this length if it has ended.
    frame_map frame(std::optional<std::int64_t> stream_length) const;
    /// Symbols to hold back in case the stream ends, and they prove to be its postamble.
    std::size_t held() const { return d_frame.unplaced(); }
    const code_graph& graph() const;
    /// Symbols in a step of the code. Windows start and end on steps.
    std::int64_t step() const { return d_code ? d_code->symbols_per_step : 1; }
    /// The symbols that are final.
    std::int64_t done() const { return d_done; }

    /// The symbols written: as many, or more after `take_back`.
    std::int64_t written() const { return std::max(d_done, d_written); }

    /// Decides the last symbols again with later windows, but does not write them again.
    void take_back(std::int64_t symbols);

    /// Sets the channel's memories to what the detector can search, if it cannot search them all.
    void fit(given_channel& channel, const channel_setting& setting) const;

    /// The detector models `memory` symbols of the design's. A first search cancels any others.
    void use(prefilter design, unsigned memory);
    /// Of both searches together, for the design in use.
    detector_needs needs() const;
    const prefilter& design() const { return d_design; }
    void put_priors(std::int64_t symbol, std::span<const float> llrs);

    /// The next window starts this early, so that its soft output is not taken on trust.
    std::int64_t first_symbol() const;
    /// The samples that a window ending at symbol `end` reads.
    std::int64_t first_sample() const;
    std::int64_t end_sample(std::int64_t end) const;

    struct ending {
        bool terminated = false;
        std::optional<std::int64_t> stream_length;
        std::span<const float> metrics;
    };
    /// Decides up to symbol `end`, from samples that start at `first_sample()`. Unless it is
    /// terminated, they must last until the next window.
    void detect(const sample* samples, std::int64_t end, const ending& how);

    /// Points from symbol `first` to `end`: written, then as last detected, and zero elsewhere.
    std::vector<sample> points(std::int64_t first, std::int64_t end) const;
    void points(symbol_range symbols, std::vector<sample>& out) const;

    /// The indices that the last window found for some of its symbols.
    std::span<const std::uint8_t> indices(symbol_range symbols) const
    {
        return std::span(d_equalizer.found().symbols)
            .subspan(symbols.first - d_first, symbols.size());
    }

    /// The filter's output for some of the last window's symbols; or nothing, if earlier symbols
    /// were cancelled from it or made-up samples went into it.
    std::span<const sample> filtered(symbol_range symbols) const
    {
        if (d_was_terminated || symbols.first < d_first + d_design.model.memory())
            return {};
        return d_equalizer.filtered().subspan(symbols.first - d_first, symbols.size());
    }

    /// Makes the last window's LLRs of these symbols zero.
    void erase(symbol_range symbols);

    /// The encoder's state before this symbol, which the last window or `done()` must have reached.
    unsigned code_state(std::int64_t symbol) const;

    /// The last window's samples ended `observed` into its last symbol's pulse, and the rest were
    /// made up from the decisions. Takes the evidence of those out of the LLRs.
    void discount_tail(std::span<const sample> pulse, std::size_t observed);

    /// Writes the last window's symbols up to `end`, and remembers `history` of them. Symbol 0 is
    /// at the sample `origin`.
    void commit(std::int64_t end, std::size_t history, std::int64_t origin, output& out);

    /// Forgets all. The next symbol has this index in the stream, and silence comes before it.
    void restart(std::int64_t symbol);

    /// The same at symbol 0, with the priors that were given from this symbol on.
    void restart_from(std::int64_t symbol);

    /// Appends all that later windows depend on, but for the design and the priors.
    void describe(std::vector<double>& state) const;

private:
    bool takes(unsigned memory) const;
    detector& first_search(unsigned memory);

    unit_constellation d_constellation;
    unsigned d_sps;
    std::optional<trellis_code> d_code;
    symbol_writer d_writer;
    detector_task d_task;
    std::unique_ptr<detector> d_detector;
    std::map<std::string, std::unique_ptr<detector>> d_first_searches; ///< By name.
    detector* d_first_search = nullptr;                                ///< The one in use, if any.
    mutable std::optional<code_graph> d_graph; ///< Made when first asked for.
    frame_map d_frame;
    prior_queue d_priors;
    prefilter d_design;
    window_equalizer d_equalizer;

    std::int64_t d_done = 0, d_written = 0;
    std::vector<std::uint8_t> d_history; ///< The last symbols written.
    code_history d_code_states;
    /// The steps after which the encoder's state depends on its inputs alone, if it ever does.
    std::optional<unsigned> d_code_memory;
    mutable unsigned d_refused_memory = longest_memory + 1; ///< The least known to be too much.
    std::int64_t d_first = 0;                               ///< Of the last window.
    bool d_was_terminated = false;
};

} // namespace gr::mlse
