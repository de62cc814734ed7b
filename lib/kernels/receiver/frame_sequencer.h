// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a frame from its acquisition to its end, a block at a time, and on into the next frame if
// its training follows at once.
#pragma once

#include "estimate/acquisition.h"
#include "estimate/combiner_tracker.h"
#include "kernels/receiver/end_detector.h"
#include "kernels/receiver/frame_closer.h"

namespace gr::mlse
{

class frame_sequencer : private frame_reception
{
public:
    frame_sequencer(const signal_model& model, sampler& source, frame_writer& output);

    /// Starts a stream.
    void reset()
    {
        d_closer.reset();
        lock.reset();
    }

    void start(const acquired& found);
    bool active() const { return d_state != state::idle; }

    /// The stream up to which the next step reads, and from which any later one may. Ask again as
    /// the stream grows.
    std::int64_t needs(sampler& source) const;
    std::int64_t oldest_needed() const;

    /// The place where another frame's training would start if it followed at once.
    std::optional<double> next_training() const;

    /// Returns true if it went on into another frame, which it tries only if `may_continue`.
    bool step(bool may_continue, std::optional<std::int64_t> stream_end, output& out);

    /// If the estimate has been carried into this frame from one that went badly: the position of
    /// its training's strongest path. The caller must then give `offer` a fresh fit.
    std::optional<double> wants_fresh_fit() const;
    void offer(const acquired& fresh);

    /// If the frame has no length and is in trouble: the stretch where another may have begun.
    std::optional<symbol_range> suspect_stretch() const;

    /// Whether the frame's end is still to be found.
    bool open_ended() const { return !frame.map.end() && !d_ends.next_training(); }
    /// Ends the frame, since another training's first pulse is centred here.
    void end_before(double position);

    /// The carrier's offset, in cycles per symbol.
    double offset() const { return signal.offset_of(estimate.sync.carrier.slope); }

    /// The longest that it keeps a symbol waiting.
    std::int64_t delay() const;

    /// Once it is over: where to search on.
    double resume_position() const { return d_resume; }

private:
    enum class state {
        idle,
        backward, ///< From a training to the symbols before it. Nothing is written.
        forward,
        closing, ///< The last symbols, which are decided once it is known what follows them.
    };

    void step_backward();
    symbol_window cut_at_silence(symbol_window window);
    void step_forward(std::optional<std::int64_t> stream_end, output& out);
    bool close(bool may_continue, std::optional<std::int64_t> stream_end, output& out);

    std::int64_t block_length() const;
    std::int64_t unreleased() const;
    std::int64_t before_stream() const;
    bool pad(std::optional<std::int64_t> stream_end, output& out);
    void review(std::int64_t fresh);
    void begin_frame();
    void publish(std::int64_t symbols, output& out);
    void set_end(std::optional<std::int64_t> end);

    void carry_on(double turn, bool on_trust, bool locked);
    std::int64_t oldest_symbol() const;

    channel_tracker d_fixed;
    std::unique_ptr<channel_tracker> d_following;
    /// A long channel's next training would be hard to find, so a tracker goes on from this.
    fit_quality d_first_fit;
    combiner_tracker d_combining;
    end_detector d_ends;
    frame_closer d_closer;

    state d_state = state::idle;
    symbol_range d_backward; ///< What the backward pass has still to cover.
    std::int64_t d_undescribed = 0;
    bool d_described_lock = false;
    double d_resume = 0;
    double d_fitted_noise = 0; ///< Over the signal, when the estimate was last acquired.
    mutable std::optional<std::int64_t> d_block_length; ///< Of the next step, once worked out.
    bool d_stale = false; ///< The estimate comes from a frame that went badly.
};

} // namespace gr::mlse
