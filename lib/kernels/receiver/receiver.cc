// SPDX-License-Identifier: GPL-3.0-or-later
// Decides what the receiver does next: find a frame, or follow one.
#include <gnuradio/mlse/kernel/receiver.h>

#include "core/check.h"
#include "kernels/receiver/blind_finder.h"
#include "kernels/receiver/frame_sequencer.h"
#include "kernels/receiver/training_finder.h"
#include "sync/conditioner.h"
#include "sync/receiver_settings.h"

namespace gr::mlse
{
namespace
{

class receiver : public kernel
{
public:
    explicit receiver(signal_model signal)
        : d_signal(std::move(signal)), d_conditioner(d_signal), d_source(d_signal, d_stream),
          d_writer(d_signal), d_sequencer(d_signal, d_source, d_writer)
    {
        if (d_signal.blind()) {
            d_blind = std::make_unique<blind_finder>(d_signal, d_source, d_writer);
        } else {
            d_tools = std::make_unique<training_tools>(d_signal, d_source);
            d_searching = std::make_unique<searching_finder>(*d_tools, d_writer);
            d_hinted = std::make_unique<hinted_finder>(*d_tools);
        }
        rewind();
    }

    stream_layout layout() const override { return d_writer.layout(); }

    void push(std::span<const sample> in, output& out) override
    {
        if (d_gap && !in.empty())
            flush(out);
        while (!in.empty()) {
            const std::size_t count = std::min<std::size_t>(in.size(), 2048);
            d_conditioner.push(in.first(count), d_stream);
            d_pushed += std::int64_t(count);
            in = in.subspan(count);
            run(out);
        }
    }

    void finish(output& out) override
    {
        if (d_hinted)
            d_hinted->forget_waiting();
        flush(out);
        d_origin = 0;
        d_writer.reset();
    }

    std::unique_ptr<kernel> fresh() const override
    {
        signal_model signal = d_signal;
        signal.config.carrier = d_carrier;
        return std::make_unique<receiver>(std::move(signal));
    }

    void set(std::string_view name, const value& given) override
    {
        if (name == "gap") {
            d_gap = d_pushed > 0;
        } else if (name == "carrier") {
            retune(value_as<double>(given, name));
        } else if (name == "carrier_hz") {
            retune(carrier_from_hertz(value_as<double>(given, name), d_signal.given));
        } else if (name == "expect_starts") {
            const bool expected = value_as<bool>(given, name);
            require(!expected || !d_signal.blind(), "starts need a training_sequence");
            d_signal.config.expect_starts = expected;
        } else if (name == "start" || name == "start_tag") {
            add_hint(name == "start_tag");
        } else {
            kernel::set(name, given);
        }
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
        following, ///< One is. If its length is unknown, the finder looks for the next one too.
        ending,    ///< The next has been found, and waits for this one to end.
    };

    frame_finder& finder() const
    {
        if (d_blind)
            return *d_blind;
        return d_signal.config.expect_starts ? static_cast<frame_finder&>(*d_hinted) : *d_searching;
    }

    void add_hint(bool merges)
    {
        require(!d_signal.blind(), "starts need a training_sequence");
        require(d_signal.config.expect_starts || d_pushed == 0,
                "this stream began with a search: set expect_starts before its first sample");
        d_signal.config.expect_starts = true;
        if (d_gap)
            d_hinted->add_to_next_stream();
        else
            d_hinted->add(std::llround(double(d_pushed) / d_signal.input_ratio), merges);
    }

    /// A step that leaves the signal in range disturbs nothing. A larger one is a gap, so that the
    /// samples before it are still received about the old carrier.
    void retune(double carrier)
    {
        check_carrier(carrier, d_signal.given.sps);
        d_carrier = carrier / double(d_signal.parts());
        const double step = d_carrier - d_signal.config.carrier,
                     range = std::max(d_signal.max_cfo, usual_cfo);
        const bool in_range = d_state == state::finding
                                  ? std::abs(step) <= range / 2
                                  : std::abs(d_sequencer.offset() - step) <= range;
        if (d_pushed == 0 || (in_range && !d_gap))
            d_signal.config.carrier = d_carrier;
        else
            d_gap = true;
    }

    /// Ends the stream so far, at its end or at a gap.
    void flush(output& out)
    {
        d_conditioner.finish(d_stream);
        d_over = true;
        run(out);
        d_source.stop_at(d_source.end());
        finder().flush(d_source.end(), out);
        d_origin += d_pushed;
        d_writer.set_origin(d_origin);
        rewind();
    }

    void rewind()
    {
        d_stream.clear();
        d_sequencer.reset();
        d_over = d_gap = false;
        d_pushed = 0;
        d_signal.config.carrier = d_carrier;
        for (frame_finder* each :
             std::initializer_list<frame_finder*>{d_blind.get(), d_searching.get(), d_hinted.get()})
            if (each != nullptr)
                each->reset();
    }

    /// Takes steps until one lacks its samples.
    void run(output& out)
    {
        while (d_state == state::finding ? find(out) : follow(out)) {
        }
        std::int64_t oldest = finder().earliest();
        if (d_state == state::finding)
            out.passed =
                double(d_origin) +
                double(oldest - (128 + d_signal.rewinds()) * d_signal.sps) * d_signal.input_ratio;
        else if (d_signal.config.expect_starts)
            oldest = std::min(oldest, d_sequencer.oldest_needed());
        else
            oldest = d_sequencer.oldest_needed() + d_signal.frame.first() * d_signal.sps;
        d_source.forget_before(oldest - (1024 + d_signal.rewinds()) * d_signal.sps);
    }

    /// Returns whether the stream has come this far, and if so lets a step read up to there.
    bool wait_for(std::int64_t position)
    {
        if (position >= d_source.end() && !d_over)
            return false;
        d_source.stop_at(position);
        return true;
    }

    /// The end of the stream, if the present step reads past it.
    std::optional<std::int64_t> stream_end() const
    {
        return d_over && d_source.stop() == d_source.end() ? std::optional(d_source.end())
                                                           : std::nullopt;
    }

    bool find(output& out)
    {
        const bool bounded = d_over && !d_signal.config.expect_starts;
        const std::optional<std::int64_t> needs =
            finder().needs(bounded ? std::optional(d_source.end()) : std::nullopt);
        if (!needs || !wait_for(*needs))
            return false;
        if (std::optional<acquired> found = finder().step(true, out)) {
            d_sequencer.start(std::move(*found));
            d_state = state::following;
        }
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
            d_next_frame = finder().step(false, out);
            if (d_next_frame) {
                d_state = state::ending;
                d_sequencer.end_before(
                    d_next_frame->state.position_of(0, d_next_frame->state.centroid()));
            }
            return true;
        }
        const std::optional<double> next = d_sequencer.next_training();
        const bool expected = d_signal.config.expect_starts,
                   hinted = expected && next && d_hinted->points_at(*next);
        if (d_sequencer.step(d_state == state::following && (hinted || !expected), stream_end(),
                             out) &&
            hinted)
            d_hinted->drop();
        if (d_sequencer.active())
            return true;
        finder().resume(d_sequencer.resume_position());
        d_state = d_next_frame ? state::following : state::finding;
        if (d_next_frame)
            d_sequencer.start(std::move(*d_next_frame));
        d_next_frame.reset();
        return true;
    }

    signal_model d_signal;
    conditioner d_conditioner;
    sample_buffer d_stream;
    sampler d_source;
    frame_writer d_writer;
    frame_sequencer d_sequencer;
    std::unique_ptr<training_tools> d_tools;
    std::unique_ptr<searching_finder> d_searching;
    std::unique_ptr<hinted_finder> d_hinted;
    std::unique_ptr<blind_finder> d_blind;

    state d_state = state::finding;
    std::optional<acquired> d_next_frame;
    std::int64_t d_origin = 0, d_pushed = 0;    ///< Input samples before the last gap, and since.
    bool d_over = false;                        ///< No more samples will come.
    bool d_gap = false;                         ///< The next sample starts afresh,
    double d_carrier = d_signal.config.carrier; ///< about this carrier.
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
