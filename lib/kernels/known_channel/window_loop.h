// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a stream into windows for a detector. Every cut depends only on positions in the stream, so
// the output does not depend on how the input arrives.
#pragma once

#include "core/round_up.h"
#include "kernels/known_channel/edge_crossing.h"
#include "kernels/known_channel/noise_estimator.h"
#include "kernels/known_channel/packet_boundary.h"
#include "kernels/known_channel/residual_lock.h"
#include "kernels/known_channel/window_lengths.h"

namespace gr::mlse
{

class window_loop
{
protected:
    /// `earlier` may be a loop with these settings, whose channel and designs it starts from.
    window_loop(const known_channel_config& config, const window_loop* earlier);

    /// The next window: it writes up to symbol `end`, once the samples before `needs` are in.
    struct cut {
        std::int64_t end, needs;
        bool at_edge;
    };

    std::int64_t sps() const { return d_setting.sps; }
    std::int64_t step() const { return d_search.step(); }
    std::int64_t symbols_in(std::int64_t samples) const { return round_up(samples, sps()) / sps(); }
    std::int64_t whole_symbols() const { return symbols_in(d_input.end()) / step() * step(); }
    const detector& engine() const { return d_search.engine(); }
    const given_channel& channel() const { return d_channels.now(); }
    std::int64_t items_a_step() const
    {
        return d_search.writer().item() == item_type::complex ? step() : d_search.writer().width();
    }

    bool measures_noise() const;
    /// Symbols between the noise tracker's anchors.
    std::int64_t anchor_period() const;
    fields measurements() const;
    given_channel checked(std::vector<sample> values) const;
    void redesign();
    void take_channel();
    void take_due_changes();
    void catch_up(output& out);
    /// Writes the rest, as if the stream ended here.
    void flush(output& out);
    cut next_cut() const;
    noise_estimator::window search(const cut& next);

    known_channel_config d_config;
    channel_setting d_setting;
    window_search d_search;
    channel_schedule d_channels;
    recent_input d_input;
    window_lengths d_lengths;

    std::int64_t d_origin = 0;            ///< Samples before the last start from silence.
    std::optional<std::int64_t> d_length; ///< Of the stream in symbols, while it is flushed.
    std::int64_t d_changed_at = 0;        ///< The first symbol of the channel in force.
    packet_boundary d_boundary{d_setting, d_channels, d_input, d_search};

    residual_model d_model;
    residual_probe d_probe{d_setting, d_channels, d_input, d_search};
    noise_estimator d_noise{d_setting, d_channels, d_model, d_probe};
    residual_lock d_lock;
    std::optional<bool> d_tagged_lock;

private:
    double noise_at_0_db() const;
    bool decides_by_noise() const;
    std::int64_t samples_for(std::int64_t end) const;
    edge_crossing crossing_at(std::int64_t edge);
    void advance(const cut& next, output& out);
    bool try_less_noise(const cut& next, const noise_estimator::window& searched,
                        symbol_range in_stream);
    void tag_lock(const residual_lock::window& next, output& out);
    float highest_peak() const;

    impulse_guard d_guard{double(d_setting.sps)};
    std::vector<sample> d_window;    ///< Its samples, if they cannot be read in place.
    bool d_tried_less_noise = false; ///< On the present window.
};

} // namespace gr::mlse
