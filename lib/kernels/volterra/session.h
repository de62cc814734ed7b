// SPDX-License-Identifier: GPL-3.0-or-later
// One stream through the equalizer: waits for samples, starts each training, and writes the output.
#pragma once

#include "core/symbol_writer.h"
#include "kernels/volterra/sample_store.h"
#include "kernels/volterra/weight_tracker.h"

namespace gr::mlse::volterra
{

/// What the kernel works out once from its configuration, for all its streams.
struct setup {
    /// Throws std::invalid_argument.
    explicit setup(volterra_config given);

    volterra_config config;
    symbol_writer writer;
    float scale; ///< The constellation's RMS. All else here has unit power.
    slicer constellation;
    std::vector<sample> training;
    std::optional<sync_word> known;
    model_spec spec;
};

class session
{
public:
    explicit session(setup& shared);

    weight_tracker& equalizer() { return d_tracker; }
    void push(std::span<const sample> in, output& out);
    void finish(output& out);
    /// Training starts near the next sample.
    void mark_start();
    /// Gives up the fixed start and the search.
    void use_marks_only();

    fields measurements() const;
    fields status() const;

private:
    struct start {
        std::int64_t sample; ///< The working sample of the first training symbol.
        correlation_peak seen;
    };

    void advance(output& out);
    bool has_samples(std::int64_t through) const { return d_ended || d_store.end() >= through; }
    bool look_for_start(std::int64_t horizon);
    start locate(std::int64_t nominal) const;
    void begin_training(const start& found, output& out);
    void equalize(std::size_t count, output& out);
    void write(const block_result& block, output& out);
    void report(output& out, bool always);
    position here(int cursor) const { return {d_store.at(d_symbol * d_rate + cursor), d_symbol}; }

    setup& d_setup;
    int d_rate;
    std::int64_t d_fit_length;
    sample_store d_store;
    weight_tracker d_tracker;
    demapper d_demapper;
    std::optional<sync_search> d_search;
    std::deque<std::int64_t> d_nominal_starts; ///< Working samples near which a training may start.
    std::optional<std::int64_t> d_fixed_start; ///< The one start that is taken as exact.
    std::optional<start> d_due;
    std::int64_t d_deaf_until =
        std::numeric_limits<std::int64_t>::min(); ///< Starts before this are echoes.
    std::span<const sample> d_training_left;
    std::int64_t d_symbol = 0; ///< The next to be written.
    int d_cursor = 0;          ///< The working sample, within a symbol, that is lag 0.
    bool d_ended = false;
    std::optional<bool> d_tagged_lock;
    std::int64_t d_reported_at = 0;
    bool d_reported_lock = false;
};

} // namespace gr::mlse::volterra
