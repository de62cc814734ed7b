// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where the next frame of a layout starts: by a search for each of its sync words, at each
// carrier where it may be, or where the user says.
#pragma once

#include "estimate/acquisition.h"
#include "kernels/receiver/hint_queue.h"
#include "kernels/receiver/link/sync_words.h"
#include "sync/sync_detector.h"

#include <functional>

namespace gr::mlse
{

/// The receiver's settings for finding one sync word.
receiver_config word_config(const layout_receiver_config& config, const sync_pattern& word);

class link_finder
{
public:
    /// `signal` is the stream's, and says where the receiver is tuned.
    link_finder(const layout_receiver_config& config, const std::vector<sync_pattern>& words,
                const signal_model& signal, sampler& source, hint_queue& hints);

    void reset();
    /// A frame is over, and the next may start from this position on.
    void resume(double position);

    /// As for a `frame_finder`.
    std::optional<std::int64_t> needs(std::optional<std::int64_t> horizon);
    std::int64_t earliest() const;

    struct found_word {
        acquired fit;
        const sync_pattern* word;
    };
    /// Adds the symbols that it has searched to `searched`.
    std::optional<found_word> step(std::int64_t& searched);

private:
    struct search {
        search(const receiver_config& config, const sync_pattern& own, double shift,
               sampler& source);

        const sync_pattern& word;
        double carrier_shift;
        signal_model signal;
        sync_detector detector;
        acquisition learner;
        std::vector<std::int64_t> sidelobes; ///< Lags at which the word is much like itself.

        acquired main_lobe(correlation_peak peak, acquired fit);
    };

    search& behindmost() const;
    std::optional<found_word> fit(const correlation_peak& peak);
    std::optional<acquired> rival(search& other, const correlation_peak& peak);
    std::optional<found_word>
    best_of(const std::function<std::optional<acquired>(search&)>& attempt);

    const signal_model& d_signal;
    sampler& d_source;
    hint_queue& d_hints;
    std::vector<std::unique_ptr<search>> d_searches;
    std::int64_t d_latest_offset = 0, d_longest = 0;
    std::optional<correlation_peak> d_trial;
    search* d_trial_of = nullptr;
    /// A weak word, which waits while the search goes one word further.
    std::optional<found_word> d_held;
    std::int64_t d_held_at = 0;
    bool d_held_is_due = false;
};

} // namespace gr::mlse
