// SPDX-License-Identifier: GPL-3.0-or-later
// Decides what the receiver does next: find a frame, or follow one.
#include <gnuradio/mlse/kernel/receiver.h>

#include "estimate/delay_profile.h"
#include "kernels/receiver/blind_finder.h"
#include "kernels/receiver/frame_sequencer.h"
#include "kernels/receiver/stream_receiver.h"
#include "kernels/receiver/training_finder.h"

namespace gr::mlse
{
namespace
{

class receiver final : public stream_receiver
{
public:
    explicit receiver(signal_model signal)
        : stream_receiver(std::move(signal)), d_writer(d_signal),
          d_sequencer(d_signal, d_source, d_writer)
    {
        if (d_signal.blind()) {
            d_blind = std::make_unique<blind_finder>(d_signal, d_source, d_writer);
        } else {
            d_tools = std::make_unique<training_tools>(d_signal, d_source);
            d_searching = std::make_unique<searching_finder>(*d_tools, d_writer);
            d_hinted = std::make_unique<hinted_finder>(*d_tools, d_hints);
        }
        rewind();
    }

    stream_layout layout() const override { return d_writer.layout(); }

    std::unique_ptr<kernel> fresh() const override
    {
        signal_model signal = d_signal;
        signal.config.carrier = d_carrier;
        return std::make_unique<receiver>(std::move(signal));
    }

    void set(std::string_view name, const value& given) override
    {
        if (name == equalized_port)
            d_writer.tap.open = value_as<bool>(given, name);
        else
            stream_receiver::set(name, given);
    }

    fields status() const override
    {
        fields status = d_writer.status();
        status["delay"] = std::max(finder().delay(), d_sequencer.delay()) / d_signal.parts();
        status["carrier"] = d_carrier * double(d_signal.parts());
        return status;
    }

private:
    enum class state {
        finding,   ///< No frame is being received.
        fitting,   ///< One has been found, and waits for the samples that its long channel needs.
        following, ///< One is. If its length is unknown, the finder looks for the next one too.
        ending,    ///< The next has been found, and waits for this one to end.
    };

    frame_finder& finder() const
    {
        if (d_blind)
            return *d_blind;
        return d_signal.config.expect_starts ? static_cast<frame_finder&>(*d_hinted) : *d_searching;
    }

    std::optional<double> offset() const override
    {
        return d_sequencer.active() ? std::optional(d_sequencer.offset()) : std::nullopt;
    }

    void start_afresh(bool finished, output& out) override
    {
        finder().flush(d_source.end(), out);
        d_writer.set_origin(d_origin);
        if (finished)
            d_writer.reset();
        rewind();
    }

    void rewind()
    {
        d_sequencer.reset();
        d_last_start.reset();
        for (frame_finder* each :
             std::initializer_list<frame_finder*>{d_blind.get(), d_searching.get(), d_hinted.get()})
            if (each != nullptr)
                each->reset();
    }

    void run(output& out) override
    {
        while (step(out)) {
        }
        std::int64_t oldest = finder().earliest();
        if (d_state == state::finding)
            out.passed = to_input(oldest - (longest_channel + d_signal.rewinds()) * d_signal.sps);
        else if (d_state == state::fitting && d_next_frame)
            oldest = std::int64_t(d_next_frame->state.position_of(d_signal.frame.first(), 0));
        else if (d_signal.config.expect_starts)
            oldest = std::min(oldest, d_sequencer.oldest_needed());
        else
            oldest = d_sequencer.oldest_needed() + d_signal.frame.first() * d_signal.sps;
        d_source.forget_before(oldest - (1024 + d_signal.rewinds()) * d_signal.sps);
    }

    /// Returns false if it must wait for samples.
    bool step(output& out)
    {
        if (d_state == state::fitting && d_next_frame)
            return fit_long_channel(*d_next_frame);
        return d_state == state::finding ? find(out) : follow(out);
    }

    /// Goes on with the next frame, if one has been found.
    void begin_next_frame()
    {
        if (!d_next_frame)
            d_state = state::finding;
        else if (d_next_is_long)
            d_state = state::fitting;
        else
            start(*d_next_frame);
    }

    void start(const acquired& found)
    {
        d_last_start = found.state.position_of(0, found.state.peak());
        d_sequencer.start(found);
        d_next_frame.reset();
        d_state = state::following;
    }

    void look_for_frame(bool idle, output& out)
    {
        d_next_frame = finder().step(idle, out);
        d_next_is_long = d_next_frame && d_tools && d_next_frame->locked &&
                         d_tools->learner.long_channels().is_needed(*d_next_frame);
    }

    bool fit_long_channel(acquired& found)
    {
        long_fit& fit = d_tools->learner.long_channels();
        if (!wait_for(fit.needs(found)))
            return false;
        fit.run(found);
        // The search may have found only an echo of the frame that has just been written.
        const double again =
            found.state.position_of(0, found.state.peak()) - d_last_start.value_or(-unbounded);
        if (&finder() == d_searching.get() && std::abs(again) < double(d_signal.sps)) {
            d_next_frame.reset();
            d_state = state::finding;
        } else {
            start(found);
        }
        return true;
    }

    bool find(output& out)
    {
        const std::optional<std::int64_t> needs = finder().needs(search_horizon());
        if (!needs || !wait_for(*needs))
            return false;
        look_for_frame(true, out);
        begin_next_frame();
        return true;
    }

    /// A frame of unknown length ends where the next begins. Returns what the finder must read to
    /// look for that, if there is anywhere to look.
    std::optional<std::int64_t> next_frame_needs(std::int64_t horizon)
    {
        if (d_state != state::following || !d_sequencer.open_ended() || d_blind)
            return {};
        if (d_signal.config.expect_starts)
            return d_hinted->needs(horizon);
        const std::optional<symbol_range> stretch = d_sequencer.suspect_stretch();
        if (!stretch)
            return {};
        d_searching->skip_to(stretch->first);
        return d_searching->needs(std::min(stretch->end, d_source.end()));
    }

    bool refit(std::int64_t training)
    {
        if (!wait_for(training + d_tools->reach()))
            return false;
        d_sequencer.offer(
            d_tools->learner.run(d_tools->detector.best_near(d_source, training), true));
        return true;
    }

    bool follow(output& out)
    {
        if (const std::optional<double> training = d_sequencer.wants_fresh_fit())
            return refit(std::llround(*training));
        const std::int64_t needs = d_sequencer.needs(d_source);
        if (!wait_for(needs))
            return false;
        if (const std::optional<std::int64_t> further = next_frame_needs(needs)) {
            if (!wait_for(*further))
                return false;
            look_for_frame(false, out);
            if (d_next_frame) {
                d_state = state::ending;
                d_sequencer.end_before(
                    d_next_frame->state.position_of(0, d_next_frame->state.centroid()));
            }
            return true;
        }
        const std::optional<double> next = d_sequencer.next_training();
        const bool expected = d_signal.config.expect_starts,
                   hinted = expected && next && d_hints.points_at(*next);
        if (d_sequencer.step(d_state == state::following && (hinted || !expected), stream_end(),
                             out) &&
            hinted)
            d_hints.take();
        if (d_sequencer.active())
            return true;
        finder().resume(d_sequencer.resume_position());
        begin_next_frame();
        return true;
    }

    frame_writer d_writer;
    frame_sequencer d_sequencer;
    std::unique_ptr<training_tools> d_tools;
    std::unique_ptr<searching_finder> d_searching;
    std::unique_ptr<hinted_finder> d_hinted;
    std::unique_ptr<blind_finder> d_blind;

    state d_state = state::finding;
    std::optional<acquired> d_next_frame;
    bool d_next_is_long = false;
    std::optional<double> d_last_start; ///< The last frame's position, on its strongest path.
};

} // namespace

std::unique_ptr<kernel> make_receiver(const receiver_config& config)
{
    return std::make_unique<receiver>(signal_model(config, false));
}

std::unique_ptr<kernel> make_adaptive_front_end(const receiver_config& config)
{
    return std::make_unique<receiver>(signal_model(config, true));
}

} // namespace gr::mlse
