// SPDX-License-Identifier: GPL-3.0-or-later
// The equalizer's life in a stream: trained, adapting, learning on from decisions, or waiting for
// a lost signal to come back.
#pragma once

#include "kernels/volterra/lock_detector.h"
#include "kernels/volterra/training/trainer.h"
#include "kernels/volterra/weights_file.h"

#include <gnuradio/mlse/kernel/volterra_dfe.h>

namespace gr::mlse::volterra
{

class weight_tracker
{
public:
    /// The configuration and the constellation must outlive it. It follows changes of the first.
    weight_tracker(const volterra_config& config, model_spec spec,
                   const unit_constellation& constellation);

    bool ready() const { return !d_engine.terms().empty(); }
    const lock_detector& lock() const { return d_lock; }
    lock_detector& lock() { return d_lock; }
    level input_level() const { return d_engine.input_level; }
    const carrier_loop& loop() const { return d_engine.loop; }
    /// False while the last block was so bad that the weights are held.
    bool valid() const { return d_valid; }
    /// Whether the last block, and so the next, is fit to steer the weights and the clock.
    bool can_learn(bool known) const { return d_valid && (known || d_lock.decisions_teach()); }
    const engine& equalizer() const { return d_engine; }
    /// Working samples that it reads after the cursor.
    int lookahead() const { return std::max(d_engine.reach().after, d_fit_lookahead); }
    /// The first symbol whose samples it may read again, or `now`.
    std::int64_t oldest(std::int64_t now) const { return now - std::ssize(d_history.symbols); }

    snapshot state() const { return {d_engine.current(), d_engine.input_level, d_engine.loop}; }
    /// An equalizer that is already running keeps its level and its loop.
    void restore(const snapshot& saved);
    void set_phase_gain(std::optional<float> gain);
    /// The cursor has moved within the symbol, so past samples no longer line up.
    void forget_history() { d_history = {}; }

    /// Of these starts, the one where the present weights find the training, at some gain and
    /// phase. That is the first at which they fit as usual, or else the best, if that is any good.
    std::optional<position> find(std::span<const position> starts, std::span<const sample> symbols,
                                 double frequency) const;

    /// As the trainer's. It changes nothing.
    clock_check check_clock(position start, std::span<const sample> symbols,
                            const correlation_peak& seen, std::size_t settled) const
    {
        return trainer(d_trainer).check_clock(start, symbols, seen, settled);
    }
    /// Of the last block, which started here.
    timing_error timing(position at) const;

    /// Returns false, and changes nothing, if the training does not seem to be there.
    bool train(position start, std::span<const sample> symbols, const correlation_peak& seen,
               std::size_t settled, const std::optional<linear_fit>& made);
    /// `judged` is false for the last symbols of a stream, which lack their later samples.
    const block_result& run(position at, std::size_t count, const sample* known, bool judged);

private:
    float tolerated_error(std::int64_t start, std::size_t symbols) const;
    void install(const fit& learned);
    void start_learning(std::size_t wait);
    adaptation adaptation_for(bool known);
    void recover(position at, double phase);
    void remember(position at, bool usable, bool fitted);
    void revise(position end);

    const volterra_config& d_config;
    trainer d_trainer;
    int d_fit_lookahead;
    engine d_engine;
    model d_installed; ///< To go back to if unguarded LMS diverges.
    std::optional<rls> d_recursion;
    std::size_t d_fitted_ahead =
        0;                      ///< Coming symbols that the weights have already been fitted to.
    std::int64_t d_fit_end = 0; ///< The symbol after the last training that was fitted.
    lock_detector d_lock;
    level_finder d_levels;
    block_result d_block;
    bool d_valid = true;
    std::size_t d_attempt = 0; ///< Which phase it tries next, while the output is bad.
    double d_flywheel_phase = 0;

    training_set d_history;
    std::int64_t d_wait = 0;        ///< Decisions until the next fit; 0 when it is not learning.
    bool d_waits_for_known = false; ///< The rest of a long training counts as those.
    float d_settled_error = 1;      ///< The least usual error since it last learned.
};

} // namespace gr::mlse::volterra
