// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a frame from its acquisition to its end, a block at a time, and on into the next frame if
// its training follows at once.
#pragma once

#include "estimate/acquisition.h"
#include "estimate/kalman_tracker.h"
#include "estimate/lms_tracker.h"
#include "kernels/receiver/boundary_detector.h"
#include "kernels/receiver/frame_writer.h"
#include "kernels/receiver/lock_detector.h"

#include <deque>

namespace gr::mlse
{

class frame_sequencer
{
public:
    frame_sequencer(const signal_model& signal, sampler& source, frame_writer& writer);

    /// `first` is the first symbol to write.
    void start(acquired found, std::int64_t first);
    bool active() const { return d_part != part::over; }

    /// The stream up to which the next step reads, and from which any later one may.
    std::int64_t needs() const;
    std::int64_t oldest_needed() const;

    /// The place where another frame's training would start if it followed at once.
    std::optional<double> next_training() const;

    /// Returns true if it went on into another frame, which it tries only if `may_continue`.
    bool step(bool may_continue, std::optional<std::int64_t> stream_end, output& out);

    /// If the frame has no length and is in trouble: the stretch where another may have begun.
    std::optional<tap_range> suspect_stretch() const;

    /// Whether the frame's end is still to be found.
    bool open_ended() const { return !d_end && !d_latest_end; }
    /// Ends the frame, since another training's first pulse is centred here.
    void end_before(double position);

    /// Once it is over: where to search on.
    double resume_position() const { return d_resume; }

private:
    /// The last symbols of a frame, which are decided once it is known what follows them.
    static constexpr std::int64_t closing_length = 32;
    enum class part { backward, body, closing, over };

    void begin_frame(std::int64_t first);
    void step_backward();
    void step_forward(std::optional<std::int64_t> stream_end, output& out);
    bool close(bool may_continue, std::optional<std::int64_t> stream_end, output& out);

    std::int64_t block_length(int direction) const;
    symbol_window plan_block(std::int64_t end);
    void retune(double row, pass purpose);
    bool judge_and_learn(std::int64_t end, const symbol_window& plan);
    void commit(const symbol_window& plan, std::int64_t end);
    void watch_for_end(std::int64_t from, std::optional<std::int64_t> stream_end);
    bool training_is_at(std::int64_t symbol);
    bool may_coast(std::int64_t end) const;
    bool may_repair() const;
    bool is_damaged(std::int64_t end, boundary_detector::verdict next);
    bool reinitialize(std::int64_t training);
    bool repair(std::int64_t end);
    void find_end(std::int64_t latest);
    void set_end(std::int64_t end);
    void publish(std::int64_t symbols, output& out);

    double noise() const;
    double position_of(std::int64_t symbol) const
    {
        return d_estimate.position_of(symbol, d_estimate.centroid());
    }
    unsigned code_state(std::int64_t symbol) const;
    std::int64_t steps_before(std::int64_t symbol) const;
    std::int64_t holdback() const;
    std::int64_t oldest_symbol() const;

    const signal_model& d_signal;
    sampler& d_source;
    frame_writer& d_writer;
    channel_estimate d_estimate;
    adaptive_equalizer d_equalizer;
    kalman_tracker d_tracker;
    std::optional<lms_tracker> d_lms;
    boundary_detector d_boundaries;
    lock_detector d_lock;
    sample_block d_rows; ///< Those of the block that are measured.

    part d_part = part::over;
    std::int64_t d_first = 0, d_next = 0, d_released = 0;
    std::int64_t d_back = 0, d_back_to = 0; ///< Where a backward pass is, and where it stops.
    std::optional<std::int64_t> d_end;
    std::optional<std::int64_t> d_period;   ///< Of the last frame, if this one followed at once.
    std::optional<double> d_latest_end;     ///< Where another frame is known to start.
    std::int64_t d_longest = longest_block; ///< Halved when a block surprises, doubled otherwise.
    std::int64_t d_undescribed = 0;
    bool d_still = false;   ///< The acquisition has fitted the whole frame; nothing is tracked.
    bool d_trained = false; ///< The training locked.
    bool d_repaired = false, d_described_lock = false;
    std::optional<std::int64_t> d_rumour; ///< Where the decisions resembled the training.
    std::deque<unsigned> d_code_states;   ///< Before each of the last steps, and after them.
    unsigned d_coasted = 0;               ///< Frames in a row that began on trust.
    double d_resume = 0;
};

} // namespace gr::mlse
