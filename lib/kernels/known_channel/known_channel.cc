// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a stream into windows for a detector. Every cut depends only on positions in the stream, so
// the output does not depend on how the input arrives.
#include <gnuradio/mlse/kernel/known_channel.h>

#include "core/check.h"
#include "core/round_up.h"
#include "kernels/known_channel/edge_crossing.h"
#include "kernels/known_channel/joinable_kernel.h"
#include "kernels/known_channel/noise_estimator.h"
#include "kernels/known_channel/packet_boundary.h"
#include "kernels/known_channel/residual_lock.h"
#include "kernels/known_channel/window_lengths.h"

#include <utility>

namespace gr::mlse
{
namespace
{

class known_channel : public joinable_kernel
{
public:
    /// `earlier` may be a kernel with these settings, whose channel and designs it starts from.
    explicit known_channel(const known_channel_config& config,
                           const known_channel* earlier = nullptr)
        : d_config(config), d_setting(config), d_search(config, d_setting),
          d_channels(earlier ? earlier->d_channels
                             : channel_schedule(checked(d_setting.after_matched_filter
                                                            ? config.autocorrelation
                                                            : config.taps))),
          d_input(d_setting.whitener),
          d_model(earlier ? earlier->d_model : residual_model(d_setting, config)),
          d_lock(d_setting.constellation)
    {
        if (config.snr_db)
            check_range(*config.snr_db, -40, 200, "snr_db");
        // A running block has no one to refuse to, but a new one says if a partition cannot be
        // kept.
        if (!earlier && !config.detector.partition.empty())
            engine().check_memory(std::min(channel().memory, max_channel_memory));
        d_channels.reach(INT64_MAX);
        take_channel();
        d_batch = std::min<std::size_t>(8 * d_search.needs().batch * sps(), 131072);
    }

    stream_layout layout() const override
    {
        return {.item = d_search.writer().item(),
                .samples_per_symbol = double(sps()),
                .items_per_symbol = double(items_a_step()) / double(step()),
                .batch = d_batch,
                .ports = {},
                .tags_lock = true};
    }

    void push(std::span<const sample> in, output& out) override
    {
        if (!in.empty() && std::exchange(d_gap, false))
            end_packet(out);
        while (!in.empty()) {
            const std::int64_t needs = d_packet_end
                                           ? *d_packet_end + d_boundary.symbols_after() * sps()
                                           : next_cut().needs;
            const auto wanted = std::size_t(std::max<std::int64_t>(needs - d_input.end(), 1));
            const std::span<const sample> part = in.first(std::min(in.size(), wanted));
            d_input.append(part, sample_limit());
            d_last_report.clear();
            in = in.subspan(part.size());
            if (d_input.end() < needs)
                return;
            cross_boundary();
            catch_up(out);
        }
    }

    void end_packet(output& out) override
    {
        cross_boundary();
        if (d_packet_end || d_input.end() == 0 || d_boundary.is_ignored())
            return;
        catch_up(out);
        d_length = whole_symbols();
        if (d_setting.after_matched_filter && whole_symbols() > d_search.done()) {
            search({whole_symbols(), d_input.end(), true});
            if (d_boundary.goes_on(whole_symbols(), d_probe))
                return d_length.reset();
        }
        flush(out);
        d_packet_end = d_input.end();
        d_tagged_lock.reset();
        d_search.take_back(std::clamp<std::int64_t>(d_search.done() - d_changed_at, 0,
                                                    d_boundary.symbols_before()));
    }

    void finish(output& out) override
    {
        cross_boundary();
        if (!d_packet_end) {
            catch_up(out);
            flush(out);
        }
        const fields report = measurements();
        join_at(0);
        d_last_report = report;
    }

    std::unique_ptr<kernel> fresh() const override
    {
        return std::make_unique<known_channel>(d_config, this);
    }

    void set(std::string_view name, const value& given) override
    {
        if (name == channel_name()) {
            given_channel channel = checked(value_as<std::vector<sample>>(given, name));
            cross_boundary();
            d_channels.add(round_up(symbols_in(d_input.end()), step()), std::move(channel));
            take_due_changes();
        } else if (name == "snr_db") {
            std::optional<double> snr_db;
            read_field({{"snr_db", given}}, name, snr_db);
            check_range(snr_db.value_or(0), -40, 200, "snr_db");
            d_config.snr_db = snr_db;
            redesign();
        } else if (name == "prior_llrs") {
            d_search.put_priors(symbols_in(d_input.end()),
                                value_as<std::vector<float>>(given, name));
        } else if (name == "gap") {
            d_gap = true;
        } else {
            require(name != "taps" && name != "autocorrelation",
                    "this block was built with " + channel_name() + ", so it cannot take " +
                        std::string(name));
            kernel::set(name, given);
        }
    }

    fields status() const override
    {
        fields status = d_last_report.empty() ? measurements() : d_last_report;
        status.merge(engine().describe());
        status[channel_name()] = d_channels.latest().given;
        status["memory"] = std::int64_t(d_channels.latest().searched);
        status["delay"] = d_lengths.delay();
        if (d_config.snr_db)
            status["snr_db"] = *d_config.snr_db;
        return status;
    }

    std::int64_t samples_a_step() const override { return step() * sps(); }

    // A short window finds the symbols. Where the noise is measured, the measurements that lead up
    // to an anchor follow it, and then a window by the anchor's design.
    boundary boundary_near(std::int64_t index) const override
    {
        const std::int64_t commit = d_lengths.commit,
                           spare = noise_estimator::measured_symbols * step();
        std::int64_t first = round_up(index / sps(), commit), last = first;
        if (measures_noise()) {
            const std::int64_t period = anchor_period();
            const std::int64_t anchor = (index / sps() + period / 2) / period * period;
            const std::int64_t measured =
                noise_tracker::remembered * std::max(commit, noise_estimator::measured_symbols / 2);
            first =
                round_up(std::max<std::int64_t>(anchor - std::min(period, measured), 0), commit);
            last = round_up(anchor, commit) + commit;
        }
        return {std::max<std::int64_t>(first - spare, 0) * sps(),
                round_up(last + d_lengths.lookahead + d_lengths.reach + spare, step()) * sps()};
    }

    std::int64_t items_for(std::int64_t samples) const override
    {
        return symbols_in(samples) / step() * items_a_step();
    }

    void join_at(std::int64_t index) override
    {
        d_input.restart(index);
        d_search.restart(index / sps());
        d_origin = d_changed_at = 0;
        d_gap = false;
        d_packet_end.reset();
        d_boundary.forget();
        d_lock = residual_lock(d_setting.constellation);
        d_tagged_lock.reset();
        d_noise.clear_measurements();
        const bool stale =
            d_channels.reach(INT64_MAX) || (measures_noise() && d_noise.tracker().has_measured());
        if (!d_config.snr_db)
            d_noise.tracker() = {};
        if (stale)
            take_channel();
    }

    std::vector<double> state() const override
    {
        std::vector<double> state{double(d_input.begin()), double(d_input.end())};
        d_search.describe(state);
        d_noise.describe(state);
        if (d_search.writer().kind() == output_kind::llr)
            d_lock.describe(state);
        return state;
    }

private:
    /// The next window: it writes up to symbol `end`, once the samples before `needs` are in.
    struct cut {
        std::int64_t end, needs;
        bool at_edge;
    };

    std::int64_t sps() const { return d_setting.sps; }
    std::int64_t step() const { return d_search.step(); }
    std::int64_t symbols_in(std::int64_t samples) const { return round_up(samples, sps()) / sps(); }
    std::int64_t whole_symbols() const { return symbols_in(d_input.end()) / step() * step(); }
    const detector& engine() const { return d_search.engine(); }
    const given_channel& channel() const { return d_channels.now(); }
    std::string channel_name() const
    {
        return d_setting.after_matched_filter ? "autocorrelation" : "taps";
    }
    std::int64_t items_a_step() const
    {
        return d_search.writer().item() == item_type::complex ? step() : d_search.writer().width();
    }
    double noise_at_0_db() const
    {
        return d_setting.whitened_share * channel().raw_energy / channel().energy;
    }

    bool decides_by_noise() const
    {
        return !channel().is_exact(engine().form()) || engine().needs().uses_noise;
    }

    bool measures_noise() const
    {
        return !d_config.snr_db && (decides_by_noise() || !d_config.priors.empty() ||
                                    d_search.writer().kind() == output_kind::llr);
    }

    /// Symbols between the noise tracker's anchors.
    std::int64_t anchor_period() const
    {
        return std::max<std::int64_t>(32768, 4 * std::int64_t(d_search.needs().batch));
    }

    /// Wide enough for any signal and its noise. It keeps a spike from ringing through the filter.
    float sample_limit() const
    {
        const double noise = d_config.snr_db ? std::pow(10.0, -*d_config.snr_db / 20) : 0;
        return d_channels.latest().peak * float(8 + 4 * noise);
    }

    /// The samples that a window needs if it writes up to symbol `end`.
    std::int64_t samples_for(std::int64_t end) const
    {
        end += d_lengths.lookahead;
        return d_lengths.open_metrics.empty() ? d_search.end_sample(end) : end * sps();
    }

    fields measurements() const
    {
        const auto in_db = [&](std::optional<double> noise) {
            return noise ? value(-10 * std::log10(*noise / noise_at_0_db())) : value();
        };
        const noise_tracker& tracker = d_noise.tracker();
        return {{"locked", d_lock.locked()},
                {"residual_db", in_db(d_lock.residual())},
                {"snr_db", in_db(measures_noise() && tracker.has_measured() ? tracker.noise()
                                                                            : d_noise.observed())}};
    }

    given_channel checked(std::vector<sample> values) const
    {
        given_channel channel(d_setting, std::move(values));
        d_search.fit(channel, d_setting);
        check_delay(d_search, channel, d_setting);
        return channel;
    }

    void redesign()
    {
        noise_tracker& tracker = d_noise.tracker();
        if (d_config.snr_db)
            tracker.assume(
                std::max(std::pow(10.0, -*d_config.snr_db / 10) * noise_at_0_db(), 1e-7));
        d_search.use(
            d_channels.design(d_setting, engine().form(), tracker.noise(), most_ahead(d_setting)),
            channel().searched);
        d_lengths = window_lengths(d_search, channel(), d_setting);
    }

    void take_channel()
    {
        d_model.set_channel(channel());
        d_probe.take_channel();
        redesign();
    }

    void take_due_changes()
    {
        const double energy = channel().energy;
        if (!d_channels.reach(d_search.done()))
            return;
        d_changed_at = d_search.done();
        if (noise_tracker& tracker = d_noise.tracker(); tracker.has_measured())
            tracker.assume(tracker.noise() * energy / channel().energy);
        take_channel();
    }

    /// Once samples have come after a packet, goes on into them, or starts afresh with them.
    void cross_boundary()
    {
        if (!d_packet_end || d_input.end() == *d_packet_end)
            return;
        const std::int64_t boundary = *d_packet_end;
        d_packet_end.reset();
        if (!d_setting.after_matched_filter && d_boundary.goes_on(boundary))
            return;
        d_input = d_input.tail_from(boundary);
        d_search.restart_from(symbols_in(boundary));
        d_origin += boundary;
        d_changed_at = 0;
        d_channels.make_due();
        take_due_changes();
    }

    void catch_up(output& out)
    {
        for (cut next = next_cut(); next.needs <= d_input.end(); next = next_cut())
            advance(next, out);
    }

    /// Writes the rest, as if the stream ended here.
    void flush(output& out)
    {
        d_length = whole_symbols();
        while (d_search.done() < whole_symbols())
            advance(next_cut(), out);
        d_length.reset();
    }

    cut next_cut() const
    {
        std::int64_t end = round_up(d_search.done() + 1, d_lengths.commit);
        if (!d_channels.waiting().empty())
            end = std::min(end, d_channels.waiting().front().symbol);
        const std::int64_t needs = samples_for(end);
        for (const channel_schedule::change& next : d_channels.waiting()) {
            if (next.symbol * sps() >= needs || (d_length && next.symbol >= *d_length))
                break;
            if (d_channels.is_abrupt(next, d_setting))
                return {next.symbol, std::max(needs, samples_for(next.symbol)), true};
        }
        if (d_length && needs > d_input.end())
            return {*d_length, d_input.end(), true};
        return {end, needs, false};
    }

    edge_crossing crossing_at(std::int64_t edge)
    {
        return {edge, d_length, d_setting, d_channels, d_input, d_search};
    }

    noise_estimator::window search(const cut& next)
    {
        const std::int64_t stop = std::min(next.needs, d_input.end());
        const std::int64_t end = next.end + (next.at_edge ? 0 : d_lengths.lookahead);
        if (next.at_edge)
            crossing_at(end).approach(stop, d_noise.tracker().noise());
        else
            d_search.detect(
                d_input.read(d_search.first_sample(), d_search.end_sample(end), stop).data(), end,
                {false, d_length, d_lengths.open_metrics});
        // The matched filter of the last symbols measured must not reach undecided ones.
        return {{d_search.done(), std::min(next.end, end - d_probe.reach())}, stop, next.at_edge};
    }

    void advance(const cut& next, output& out)
    {
        const symbol_range in_stream{d_origin / sps() + d_search.done(),
                                     d_origin / sps() + next.end};
        const noise_estimator::window searched = search(next);
        if (measures_noise() &&
            (try_less_noise(next, searched, in_stream) || d_noise.measure(searched)))
            return redesign();
        if (!measures_noise() && !d_config.snr_db)
            d_noise.observe(searched, in_stream);
        tag_lock({{d_search.written(), next.end},
                  searched.measurable.end,
                  searched.stop,
                  d_noise.tracker().noise()},
                 out);

        const auto history =
            std::int64_t(std::max<std::size_t>(max_channel_memory, channel().s.size())) +
            edge_length(channel(), d_setting.sps) + d_boundary.symbols_before() +
            std::int64_t(d_search.design().filter.back) / sps();
        d_search.commit(next.end, std::size_t(history), d_origin, out);
        d_input.forget_before((next.end - history - std::int64_t(engine().needs().lead_in)) *
                              sps());
        d_tried_less_noise = false;
        take_due_changes();
        if (next.at_edge && next.end != d_length)
            crossing_at(next.end).leave(history);
        if (measures_noise() && d_noise.follow(in_stream, anchor_period()))
            redesign();
    }

    /// A design for too much noise can make errors that look like that noise. So where decisions
    /// fit badly, it now and then tries one for an SNR at which they would be right. Returns
    /// whether it did, and the window must run again.
    bool try_less_noise(const cut& next, const noise_estimator::window& searched,
                        symbol_range in_stream)
    {
        constexpr std::int64_t period = 4096;
        const double limit = d_model.residual_limit();
        const noise_tracker before = d_noise.tracker();
        const bool due = in_stream.first == 0 || in_stream.first / period != in_stream.end / period;
        if (!due || d_tried_less_noise || !decides_by_noise() || before.noise() < 4 * limit)
            return false;
        const std::optional<double> residual = d_noise.residual(searched);
        if (!residual || *residual < 4 * limit)
            return false;
        d_tried_less_noise = true;
        d_noise.tracker().assume(limit / 4);
        redesign();
        const double then = d_noise.residual(search(next)).value_or(*residual);
        d_noise.tracker() = before;
        if (then < *residual / 2)
            d_noise.tracker().fall(then);
        return true;
    }

    void tag_lock(const residual_lock::window& next, output& out)
    {
        if (next.symbols.empty())
            return;
        for (const auto [symbol, locked] : d_lock.judge(next, d_model, d_probe, d_search))
            if (std::exchange(d_tagged_lock, locked) != locked)
                out.tags.push_back(
                    {out.written + (symbol - next.symbols.first) / step() * items_a_step(), "lock",
                     value(locked)});
    }

    known_channel_config d_config;
    channel_setting d_setting;
    window_search d_search;
    channel_schedule d_channels;
    recent_input d_input;
    window_lengths d_lengths;
    std::size_t d_batch = 0;

    std::int64_t d_origin = 0;            ///< Samples before the last start from silence.
    std::optional<std::int64_t> d_length; ///< Of the stream in symbols, while it is flushed.
    std::optional<std::int64_t>
        d_packet_end;              ///< The search waits here until it knows what follows.
    std::int64_t d_changed_at = 0; ///< The first symbol of the channel in force.
    bool d_gap = false;            ///< Samples were lost before the next.
    packet_boundary d_boundary{d_setting, d_channels, d_input, d_search};

    residual_model d_model;
    residual_probe d_probe{d_setting, d_channels, d_input, d_search};
    noise_estimator d_noise{d_setting, d_channels, d_model, d_probe};
    bool d_tried_less_noise = false; ///< On the present window.
    residual_lock d_lock;
    std::optional<bool> d_tagged_lock;
    fields d_last_report; ///< What the last stream ended with, until the next starts.
};

} // namespace

std::unique_ptr<kernel> make_known_channel(const known_channel_config& config)
{
    return std::make_unique<known_channel>(config);
}

} // namespace gr::mlse
