// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a frame from its acquisition to its end, a block at a time, and on into the next frame if
// its training follows at once.
#pragma once

#include "estimate/acquisition.h"
#include "kernels/receiver/end_detector.h"
#include "kernels/receiver/frame_writer.h"

namespace gr::mlse
{

class frame_sequencer : private frame_reception
{
public:
    frame_sequencer(const signal_model& model, sampler& source, frame_writer& writer);

    /// `first` is the first symbol to write.
    void start(acquired found, std::int64_t first);
    bool active() const { return d_state != state::idle; }

    /// The stream up to which the next step reads, and from which any later one may.
    std::int64_t needs() const;
    std::int64_t oldest_needed() const;

    /// The place where another frame's training would start if it followed at once.
    std::optional<double> next_training() const;

    /// Returns true if it went on into another frame, which it tries only if `may_continue`.
    bool step(bool may_continue, std::optional<std::int64_t> stream_end, output& out);

    /// If the frame has no length and is in trouble: the stretch where another may have begun.
    std::optional<symbol_range> suspect_stretch() const;

    /// Whether the frame's end is still to be found.
    bool open_ended() const { return !frame.map.end() && !d_ends.next_training(); }
    /// Ends the frame, since another training's first pulse is centred here.
    void end_before(double position);

    /// Once it is over: where to search on.
    double resume_position() const { return d_resume; }

private:
    enum class state {
        idle,
        backward, ///< From a training to the symbols before it. Nothing is written.
        forward,
        closing, ///< The last symbols, which are decided once it is known what follows them.
    };
    using verdict = boundary_detector::verdict;

    void step_backward();
    void step_forward(std::optional<std::int64_t> stream_end, output& out);
    bool close(bool may_continue, std::optional<std::int64_t> stream_end, output& out);

    void begin_frame(std::int64_t first);
    symbol_window window_for(std::int64_t end) const;
    bool judge_and_learn(symbol_range block, const symbol_window& window);
    void commit(const symbol_window& window, std::int64_t end);
    void publish(std::int64_t symbols, output& out);
    void set_end(std::optional<std::int64_t> end);
    void decide_last(const symbol_window& open, std::int64_t end, bool training_follows);
    bool is_damaged(std::int64_t end, verdict next);
    bool reinitialize(std::int64_t training);
    bool repair(std::int64_t end);
    std::int64_t oldest_symbol() const;

    sampler& d_source;
    frame_writer& d_writer;
    channel_tracker d_fixed;
    std::unique_ptr<channel_tracker> d_following;
    end_detector d_ends;

    state d_state = state::idle;
    symbol_range d_backward; ///< What the backward pass has still to cover.
    std::int64_t d_undescribed = 0;
    bool d_described_lock = false;
    double d_resume = 0;
};

} // namespace gr::mlse
