// SPDX-License-Identifier: GPL-3.0-or-later
// Decides what the receiver does next: search, acquire or follow. Each step first waits for all the
// samples that it will read, so the output does not depend on how the input arrives.
#include <gnuradio/mlse/kernel/receiver.h>

#include "estimate/blind_start.h"
#include "kernels/receiver/frame_sequencer.h"
#include "kernels/receiver/short_burst.h"
#include "sync/conditioner.h"

#include <utility>

namespace gr::mlse
{
namespace
{

/// Blind and unlocked, it tries again after this many symbols. A lock reaches back as far.
constexpr std::int64_t blind_hop = 256;

class receiver : public kernel
{
public:
    receiver(const receiver_config& config, bool front_end)
        : d_signal(config, front_end), d_conditioner(d_signal), d_source(d_stream),
          d_writer(d_signal), d_sequencer(d_signal, d_source, d_writer)
    {
        if (d_signal.blind()) {
            d_blind = std::make_unique<blind_start>(d_signal, d_source);
        } else {
            d_search = std::make_unique<sync_detector>(d_signal);
            d_acquisition = std::make_unique<acquisition>(d_signal, d_source);
            d_short = std::make_unique<short_burst>(d_signal, d_source, d_writer);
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
        flush(out);
        d_origin = 0;
        d_later_hints.clear();
        d_hints.clear();
        d_writer.reset();
    }

    std::unique_ptr<kernel> fresh() const override
    {
        return std::make_unique<receiver>(d_signal.config, d_signal.front_end);
    }

    void set(std::string_view name, const value& given) override
    {
        if (name == "gap") {
            d_gap = d_pushed > 0;
        } else if (d_signal.blind() && (name == "start" || name == "start_tag" ||
                                        (name == "expect_starts" && value_as<bool>(given, name)))) {
            throw std::invalid_argument("starts need a training_sequence");
        } else if (name == "expect_starts") {
            d_signal.config.expect_starts = value_as<bool>(given, name);
        } else if (name == "start" || name == "start_tag") {
            add_hint(name == "start_tag");
        } else {
            kernel::set(name, given);
        }
    }

    fields status() const override
    {
        fields status = d_writer.status();
        const auto held = std::int64_t(d_signal.config.payload_length.value_or(0));
        const std::int64_t search =
            d_search ? (d_search->reach() + d_acquisition->reach()) / d_signal.sps
                     : d_blind->length();
        status["delay"] =
            search + 2 * longest_block + (held <= 16384 ? held : -d_signal.frame.first());
        return status;
    }

private:
    void add_hint(bool merges)
    {
        if (!d_signal.config.expect_starts && (d_pushed > 0 || d_sequencer.active()))
            throw std::invalid_argument(
                "this stream began with a search: set expect_starts before its first sample");
        d_signal.config.expect_starts = true;
        const std::int64_t position =
            d_gap ? 0 : std::llround(double(d_pushed) / d_signal.input_ratio);
        if (merges && !d_gap && d_last_hint && position - *d_last_hint <= 8 * d_signal.sps)
            return;
        d_last_hint = position;
        (d_gap ? d_later_hints : d_hints).push_back(position);
    }

    /// Ends the stream so far, at its end or at a gap.
    void flush(output& out)
    {
        d_conditioner.finish(d_stream);
        d_over = true;
        run(out);
        d_origin += d_pushed;
        d_writer.set_origin(d_origin);
        rewind();
        d_hints = std::exchange(d_later_hints, {});
    }

    void rewind()
    {
        d_stream.clear();
        d_over = d_gap = d_blind_stalled = false;
        d_pushed = 0;
        d_blind_position = 0;
        d_last_hint.reset();
        d_last_found.reset();
        d_trial.reset();
        if (d_search)
            d_search->restart(-4 * d_signal.sps);
    }

    void run(output& out)
    {
        while (d_sequencer.active() ? follow(out) : d_blind ? start_blind(out) : start_frame(out)) {
        }
        std::int64_t oldest = d_blind ? std::int64_t(d_blind_position)
                              : d_signal.config.expect_starts
                                  ? (d_hints.empty() ? d_stream.end() : d_hints.front())
                              : d_trial ? std::min(d_trial->position, d_search->searched())
                                        : d_search->searched();
        if (d_sequencer.active())
            oldest = d_signal.config.expect_starts ? std::min(oldest, d_sequencer.oldest_needed())
                                                   : d_sequencer.oldest_needed();
        else
            out.passed =
                double(d_origin) + double(oldest + (d_signal.frame.first() - 128) * d_signal.sps) *
                                       d_signal.input_ratio;
        d_stream.forget_before(oldest + (d_signal.frame.first() - 1024) * d_signal.sps);
    }

    /// Returns whether the stream has come this far, and if so lets a step read up to there.
    bool wait_for(std::int64_t position)
    {
        if (position > d_stream.end() && !d_over)
            return false;
        d_source.stop_at(position);
        return true;
    }

    /// The end of the stream, if the present step reads past it.
    std::optional<std::int64_t> stream_end() const
    {
        return d_over && d_source.stop() == d_stream.end() ? std::optional(d_stream.end())
                                                           : std::nullopt;
    }

    bool follow(output& out)
    {
        const std::int64_t needs = d_sequencer.needs();
        if (!wait_for(needs))
            return false;
        if (d_sequencer.open_ended() && !d_next_frame && d_search) {
            const std::optional<bool> looked = look_for_next_frame(needs, out);
            if (looked.has_value())
                return *looked;
        }
        const std::optional<double> next = d_sequencer.next_training();
        const bool hinted = next && !d_hints.empty() &&
                            std::abs(double(d_hints.front()) - *next) <= double(10 * d_signal.sps);
        const bool may_continue = !d_next_frame && (hinted || !d_signal.config.expect_starts);
        if (d_sequencer.step(may_continue, stream_end(), out) && hinted)
            d_hints.pop_front();
        if (!d_sequencer.active()) {
            d_blind_stalled =
                d_sequencer.resume_position() < d_blind_position + 0.5 * double(d_signal.sps);
            d_blind_position = d_sequencer.resume_position();
            if (d_search)
                d_search->restart(std::int64_t(d_blind_position));
            d_trial.reset();
        }
        return true;
    }

    /// A frame of unknown length ends where the next begins. Returns nothing if there is nowhere to
    /// look, and otherwise whether it could take a step.
    std::optional<bool> look_for_next_frame(std::int64_t horizon, output& out)
    {
        bool stepped = false;
        if (d_signal.config.expect_starts) {
            if (d_hints.empty() || d_hints.front() > horizon -
                                                         d_signal.frame.first() * d_signal.sps -
                                                         4 * d_signal.sps)
                return {};
            stepped = acquire_hint(out);
        } else {
            const std::optional<symbol_range> stretch = d_sequencer.suspect_stretch();
            if (!stretch)
                return {};
            if (d_search->searched() < stretch->first) {
                d_search->restart(stretch->first);
                d_trial.reset();
            }
            if (!d_trial && d_search->searched() >= std::min(stretch->end, d_stream.end()))
                return {};
            stepped = search(out);
        }
        if (d_next_frame)
            d_sequencer.end_before(
                d_next_frame->state.position_of(0, d_next_frame->state.centroid()));
        return stepped;
    }

    bool start_frame(output& out)
    {
        if (d_next_frame) {
            d_sequencer.start(std::move(*d_next_frame), d_signal.frame.first());
            d_next_frame.reset();
            return true;
        }
        if (d_signal.config.expect_starts)
            return !d_hints.empty() && acquire_hint(out);
        const std::int64_t before = d_search->searched();
        if (!d_trial && d_over && before >= d_stream.end())
            return false;
        const std::uint64_t written = out.written;
        const bool stepped = search(out);
        if (out.written == written)
            d_writer.report_no_signal(
                std::max(std::int64_t(0), d_search->searched() - before) / d_signal.sps, out);
        return stepped;
    }

    bool acquire_hint(output& out)
    {
        if (!wait_for(d_hints.front() + d_search->reach() + d_acquisition->reach()))
            return false;
        const std::int64_t hint = d_hints.front();
        d_hints.pop_front();
        // With no carrier offset to find, a short burst needs no search.
        const bool is_short = d_short->suits(true), on_carrier = d_signal.config.max_cfo == 0;
        if (is_short && on_carrier && d_short->run({hint}, 9, out))
            return true;
        const correlation_peak best = d_search->best_near(d_source, hint);
        if (!is_short || on_carrier || !d_short->run(best, 4, out))
            d_next_frame = d_acquisition->run(best, true);
        return true;
    }

    bool search(output& out)
    {
        if (!d_trial)
            d_trial = d_search->next();
        if (!wait_for(d_trial ? d_trial->position + d_acquisition->reach()
                              : d_search->scan_needs()))
            return false;
        if (!d_trial) {
            d_search->scan(d_source);
            return true;
        }
        if (const auto end = d_short->suits(false) ? d_short->run(*d_trial, 4, out) : std::nullopt)
            d_search->restart(std::int64_t(*end) - (d_signal.frame.first() + 8) * d_signal.sps);
        else if (acquired found = d_acquisition->run(*d_trial, false); found.locked)
            take_if_new(std::move(found));
        d_trial.reset();
        return true;
    }

    /// A fit can slide back from its candidate to a training that has been taken already.
    void take_if_new(acquired found)
    {
        const double start = found.state.position_of(0, found.state.centroid());
        if (d_last_found &&
            start < *d_last_found + double(d_signal.frame.training().size() * d_signal.sps) / 2)
            return;
        d_last_found = start;
        d_next_frame = std::move(found);
    }

    bool start_blind(output& out)
    {
        const std::int64_t sps = d_signal.sps, position = std::llround(d_blind_position);
        if (!wait_for(position + (blind_hop + d_blind->length() + 256) * sps))
            return false;
        const std::int64_t left = (d_source.stop() - position + sps - 1) / sps;
        if (left <= 0)
            return false;
        // Near the end of the stream, an attempt has no room to stand off from the first symbol.
        const std::int64_t lead = std::clamp(left - d_blind->length(), std::int64_t(0), blind_hop);
        if (std::optional<acquired> found = left >= 64 && !std::exchange(d_blind_stalled, false)
                                                ? d_blind->run(position + lead * sps, left - lead)
                                                : std::nullopt) {
            const double first =
                (d_blind_position - found->state.position_of(0, found->state.peak())) / double(sps);
            d_sequencer.start(std::move(*found),
                              std::min(std::int64_t(0), std::int64_t(std::ceil(first - 0.5))));
            return true;
        }
        const std::int64_t count = std::min(left, blind_hop);
        d_writer.write_guesses(d_blind->guess(position, count), d_blind_position, out);
        d_writer.report_no_signal(count, out);
        d_blind_position += double(count * sps);
        return true;
    }

    signal_model d_signal;
    conditioner d_conditioner;
    sample_buffer d_stream;
    sampler d_source;
    frame_writer d_writer;
    frame_sequencer d_sequencer;
    std::unique_ptr<sync_detector> d_search;
    std::unique_ptr<acquisition> d_acquisition;
    std::unique_ptr<short_burst> d_short;
    std::unique_ptr<blind_start> d_blind;

    std::int64_t d_origin = 0, d_pushed = 0; ///< Input samples before the last gap, and since.
    bool d_over = false;                     ///< No more samples will come.
    bool d_gap = false;                      ///< The next sample starts afresh.
    std::deque<std::int64_t> d_hints, d_later_hints;
    std::optional<std::int64_t> d_last_hint;
    std::optional<correlation_peak> d_trial; ///< Waiting for the samples to acquire it.
    std::optional<acquired> d_next_frame;
    std::optional<double> d_last_found; ///< Where the last training found by search starts.
    double d_blind_position = 0;        ///< Of the next symbol to write.
    bool d_blind_stalled =
        false; ///< The last lock gave no symbol, so the same one must not be tried.
};

} // namespace

std::unique_ptr<kernel> make_receiver(const receiver_config& config)
{
    return std::make_unique<receiver>(config, false);
}

std::unique_ptr<kernel> make_adaptive_front_end(const receiver_config& config)
{
    return std::make_unique<receiver>(config, true);
}

} // namespace gr::mlse
