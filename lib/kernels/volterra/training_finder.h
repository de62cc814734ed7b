// SPDX-License-Identifier: GPL-3.0-or-later
// Says where the next training starts: where it is expected, where a tag says, or by a search.
#pragma once

#include "kernels/volterra/sample_store.h"
#include "kernels/volterra/setup.h"
#include "kernels/volterra/training/chirp_alias.h"
#include "kernels/volterra/training/pattern_entry.h"
#include "kernels/volterra/training/sync_search.h"
#include "kernels/volterra/weight_tracker.h"

namespace gr::mlse::volterra
{

class training_finder
{
public:
    explicit training_finder(const setup& shared);

    struct start {
        std::int64_t sample; ///< The working sample of the first training symbol.
        correlation_peak seen;
        pattern_entry entry; ///< Empty unless the stream begins within the training.
    };

    /// The stream as it stands.
    struct view {
        sample_store& store;
        const weight_tracker& tracker;
        std::int64_t symbol; ///< The next to be decided.
        int cursor;
        bool ended;
    };

    /// Training starts near the store's next input sample.
    void mark_start(const sample_store& store);

    /// A packet begins at that sample, and may hold its training where the stream does.
    void mark_packet(const sample_store& store);

    /// Gives up the expected start and the search.
    void use_marks_only();

    /// Looks for the next start before this working sample. Returns false if it needs more input.
    bool look(std::int64_t horizon, const view& now);

    const std::optional<start>& due() const { return d_due; }

    /// The start that was due has been tried.
    void pass(bool accepted);

    /// Makes the samples that a fit from this start reads. Returns false if it needs more input.
    bool has_training(std::int64_t first, const view& now) const;
    /// The symbols that the first fit takes,
    std::span<const sample> fitted_part(const start& found) const;
    /// and how many of them it takes to get past silence and short patterns.
    std::size_t settled(const start& found) const;

    /// Symbols that it reads ahead, and working samples that it reads past a stream's end.
    std::int64_t delay() const;
    std::size_t padding() const;

private:
    enum class origin { expected, packet, tag, search };
    struct nominal_start {
        std::int64_t sample;
        origin from;
    };

    void add(nominal_start next);
    bool look_for_entry(const view& now);
    bool search(std::int64_t horizon, const view& now);
    std::optional<start> locate(nominal_start nominal, const view& now) const;
    chirp_place best_alias(std::int64_t cursor, symbol_range delays, std::optional<double> expected,
                           const view& now) const;
    void move_to_chirp(nominal_start& nominal, const view& now) const;
    void place_alias(nominal_start nominal, correlation_peak& seen, const view& now) const;
    std::int64_t by_peak(std::int64_t nominal, const correlation_peak& seen, const view& now) const;
    double peak_lag(const view& now) const;

    const setup& d_setup;
    int d_rate;
    std::int64_t d_fit_length;
    std::optional<mlse::sync_word::alias> d_chirp;
    std::int64_t d_alias_reach = 0; ///< Symbols by which an alias may precede its chirp.
    std::optional<sync_search> d_search;
    bool d_searches_in_lock = true;
    bool d_may_enter = false;                   ///< The stream's start is yet to be looked at.
    std::optional<std::size_t> d_offset;        ///< Where in the training it seems to be.
    std::deque<nominal_start> d_nominal_starts; ///< In order.
    std::optional<start> d_due;
    std::int64_t d_deaf_until =
        std::numeric_limits<std::int64_t>::min(); ///< Earlier starts are echoes.
    double d_peak_lag = 0; ///< From the last training's start to its strongest path.
};

} // namespace gr::mlse::volterra
