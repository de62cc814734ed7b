// SPDX-License-Identifier: GPL-3.0-or-later
// Turns a frame's decisions into items, tags and messages. It holds items back until released,
// since a frame of unknown length may prove to have ended earlier.
#pragma once

#include "core/symbol_tap.h"
#include "core/symbol_writer.h"
#include "estimate/adaptive_equalizer.h"
#include "kernels/receiver/frame_details.h"
#include "kernels/receiver/symbol_mapper.h"
#include "kernels/receiver/trust_map.h"

namespace gr::mlse
{

class frame_writer
{
public:
    explicit frame_writer(const signal_model& signal);

    stream_layout layout() const;

    /// Where the working stream starts in the input.
    void set_origin(std::int64_t input_sample) { d_origin = input_sample; }
    void reset();

    void begin(const channel_estimate& state);

    /// Adds symbols `first` to `end` of the equalizer's last window, which began at `window`.
    void add(channel_estimate& state, adaptive_equalizer& equalizer, std::int64_t window,
             std::int64_t first, std::int64_t end);

    /// Takes back all from this symbol on.
    void truncate(std::int64_t symbol);

    /// What the frame's tag and its messages will say.
    void describe(const channel_estimate& state, const adaptive_equalizer& equalizer, bool locked,
                  double snr);

    /// Changes the LLRs that are held, and the estimate of errors, ahead of a release.
    void fade(std::span<const llr_fade> fades, double error_estimate);

    void release(std::int64_t symbol, output& out);
    void end(output& out);

    /// Blind, with no lock: writes the nearest points to these estimates.
    void write_guesses(std::span<const sample> estimates, double position, output& out);

    /// Publishes the status, if it has changed enough or `symbols` have passed.
    void report(std::int64_t symbols, output& out) { d_reporter.report(symbols, out); }
    void report_no_signal(std::int64_t symbols, output& out);

    const fields& status() const { return d_reporter.details; }

    symbol_tap tap;

private:
    std::int64_t written_before(std::int64_t symbol) const;
    std::span<const sample> for_tap(std::int64_t first, std::span<const sample> estimates);
    std::uint64_t item_of(std::int64_t symbol) const;
    double to_input(double position) const
    {
        return double(d_origin) + position * d_signal.input_ratio;
    }
    void add_filtered(channel_estimate& state, adaptive_equalizer& equalizer, std::int64_t first,
                      std::int64_t end, placement place);
    void add_mapped(channel_estimate& state, adaptive_equalizer& equalizer, std::int64_t window,
                    symbol_range symbols, placement place);
    void mark_lock(bool locked, output& out);
    void publish_pdu(bool last, output& out);
    item_type item() const { return d_signal.front_end ? item_type::complex : d_symbols.item(); }

    const signal_model& d_signal;
    symbol_writer d_symbols;
    std::unique_ptr<symbol_mapper> d_mapper;
    std::int64_t d_origin = 0;

    output d_held; ///< Its items count from the frame's first.
    std::uint64_t d_released = 0;
    std::int64_t d_start = 0, d_part = 0;
    std::uint64_t d_tagged_design = 0;
    std::vector<std::uint8_t> d_pdu;
    std::vector<sample> d_samples, d_tapped;
    std::vector<float> d_llrs;

    status_reporter d_reporter;
    const fields* d_described = nullptr; ///< The detector that it speaks of.
    std::optional<bool> d_tagged_lock;
};

} // namespace gr::mlse
