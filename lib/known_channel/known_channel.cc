// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a stream into windows for a detector. Every cut depends only on positions in the stream, so
// the output does not depend on how the input arrives.
#include <gnuradio/mlse/kernel/known_channel.h>

#include "core/check.h"
#include "core/round_up.h"
#include "dsp/sample_buffer.h"
#include "dsp/vector_ops.h"
#include "known_channel/edge.h"
#include "known_channel/noise_follower.h"
#include "known_channel/noise_meter.h"
#include "known_channel/window_search.h"

#include <deque>
#include <utility>

namespace gr::mlse
{
namespace
{

constexpr std::size_t symbols_for_noise = 1024;
/// Symbols beyond the pulse's span that the search at an edge covers, on each side.
constexpr std::int64_t edge_margin = 24;

class known_channel : public kernel
{
public:
    explicit known_channel(const known_channel_config& config)
        : d_config(config), d_setting(config), d_search(config, d_setting),
          d_channel(checked(d_setting.after_matched_filter ? config.autocorrelation : config.taps))
    {
        if (config.snr_db)
            check_range(*config.snr_db, -40, 200, "snr_db");
        redesign();
        d_batch = std::min<std::size_t>(8 * engine().needs().batch * sps(), 32768);
    }

    stream_layout layout() const override
    {
        const symbol_writer& writer = d_search.writer();
        const bool by_step = writer.item() != item_type::complex;
        return {.item = writer.item(),
                .samples_per_symbol = double(sps()),
                .items_per_symbol = by_step ? writer.width() / double(d_search.step()) : 1,
                .batch = d_batch,
                .ports = {}};
    }

    void push(std::span<const sample> in, output& out) override
    {
        while (!in.empty()) {
            const auto wanted =
                std::size_t(std::max<std::int64_t>(next_cut().needs - d_samples.end(), 1));
            const std::span<const sample> part = in.first(std::min(in.size(), wanted));
            copy_limited(part, d_samples.extend(part.size()), sample_limit());
            in = in.subspan(part.size());
            for (cut next = next_cut(); next.needs <= d_samples.end(); next = next_cut())
                advance(next, out);
        }
    }

    void finish(output& out) override
    {
        d_length = round_up(d_samples.end(), sps()) / sps() / d_search.step() * d_search.step();
        for (const std::int64_t length = d_length.value_or(0); d_search.done() < length;)
            advance(next_cut(), out);
        d_length.reset();
        d_samples.clear();
        d_search.restart();
        d_meter = {};
        const bool stale = !d_changes.empty() || (measures_noise() && d_follower.has_measured());
        if (!d_changes.empty())
            d_channel = std::move(d_changes.back().channel);
        d_changes.clear();
        if (!d_config.snr_db)
            d_follower = {};
        if (stale)
            redesign();
    }

    std::unique_ptr<kernel> fresh() const override
    {
        known_channel_config config = d_config;
        (d_setting.after_matched_filter ? config.autocorrelation : config.taps) = latest().given;
        return std::make_unique<known_channel>(config);
    }

    void set(std::string_view name, const value& given) override
    {
        const std::int64_t symbol = round_up(d_samples.end(), sps()) / sps();
        if (name == channel_name()) {
            change(round_up(symbol, d_search.step()),
                   checked(value_as<std::vector<sample>>(given, name)));
        } else if (name == "snr_db") {
            std::optional<double> snr_db;
            read_field({{"snr_db", given}}, name, snr_db);
            check_range(snr_db.value_or(0), -40, 200, "snr_db");
            d_config.snr_db = snr_db;
            redesign();
        } else if (name == "prior_llrs") {
            d_search.put_priors(symbol, value_as<std::vector<float>>(given, name));
        } else {
            require(name != "taps" && name != "autocorrelation",
                    "this block was built with " + channel_name() + ", so it cannot take " +
                        std::string(name));
            kernel::set(name, given);
        }
    }

    fields status() const override
    {
        fields status = engine().describe();
        status[channel_name()] = latest().given;
        status["memory"] = std::int64_t(latest().memory);
        status["delay"] = d_commit + d_lookahead + reach();
        status["snr_db"] = value();
        if (d_config.snr_db || d_follower.has_measured())
            status["snr_db"] = -10 * std::log10(d_follower.noise() / noise_at_0_db());
        return status;
    }

private:
    /// The next window: it writes up to symbol `end`, once the samples before `needs` are in.
    struct cut {
        std::int64_t end, needs;
        bool at_edge;
    };
    struct change_of_channel {
        std::int64_t symbol;
        given_channel channel;
    };

    std::int64_t sps() const { return d_setting.sps; }
    const detector& engine() const { return d_search.engine(); }
    const given_channel& latest() const
    {
        return d_changes.empty() ? d_channel : d_changes.back().channel;
    }
    std::string channel_name() const
    {
        return d_setting.after_matched_filter ? "autocorrelation" : "taps";
    }
    std::int64_t edge_length() const
    {
        return std::int64_t(d_channel.span(d_setting.sps)) + edge_margin;
    }
    double noise_at_0_db() const
    {
        return d_setting.whitened_share * d_channel.raw_energy / d_channel.energy;
    }

    bool measures_noise() const
    {
        return !d_config.snr_db &&
               (!d_channel.is_exact(engine().form()) || !d_config.priors.empty() ||
                d_search.writer().kind() == output_kind::llr);
    }

    /// Wide enough for any signal and its noise. It keeps a spike from ringing through the filter.
    float sample_limit() const
    {
        const double noise = d_config.snr_db ? std::pow(10.0, -*d_config.snr_db / 20) : 0;
        return latest().peak * float(8 + 4 * noise);
    }

    /// Symbols past a window's end that its last filter output waits for.
    std::int64_t reach() const
    {
        const prefilter& design = d_search.design();
        return d_open_gains.empty()
                   ? design.model.memory() + (std::int64_t(design.filter.ahead()) - 1) / sps()
                   : 0;
    }

    std::int64_t samples_for(std::int64_t end) const
    {
        return d_open_gains.empty() ? d_search.end_sample(end) : end * sps();
    }

    /// Whether a window can end exactly where its samples do.
    bool ends_exactly() const
    {
        return d_channel.is_exact(engine().form()) && !d_channel.pulse.empty() &&
               d_channel.span(d_setting.sps) <= d_channel.memory + 1 &&
               engine().needs().takes_end_gains;
    }

    std::int64_t least_lookahead()
    {
        return round_up(std::int64_t(d_search.edges().held()), d_search.step());
    }

    std::size_t most_ahead() const
    {
        return d_config.max_delay
                   ? std::max<std::size_t>(
                         1, std::min<std::size_t>(*d_config.max_delay, 1U << 20U) / 3 * sps())
                   : SIZE_MAX / 2;
    }

    given_channel checked(std::vector<sample> values)
    {
        given_channel channel(d_setting, std::move(values));
        engine().check_memory(channel.memory);
        if (!d_config.max_delay)
            return channel;
        const std::int64_t fixed = channel.memory +
                                   std::max<std::int64_t>(least_lookahead(), d_search.step()) +
                                   d_search.step();
        const auto span = std::int64_t(std::max<std::size_t>(channel.span(d_setting.sps), 1));
        const std::int64_t least =
            std::max(fixed + span - 1, channel.is_exact(engine().form()) ? 0 : (3 * fixed + 1) / 2);
        require(*d_config.max_delay >= std::size_t(least), "max_delay must be at least " +
                                                               std::to_string(least) +
                                                               " symbols for this channel");
        return channel;
    }

    void redesign()
    {
        if (d_config.snr_db)
            d_follower.assume(
                std::max(std::pow(10.0, -*d_config.snr_db / 10) * noise_at_0_db(), 1e-7));
        d_search.use(
            d_channel.design(d_setting, engine().form(), d_follower.noise(), most_ahead()));

        // Without end gains the cost at a window's end is biased, which a short look-ahead shows.
        d_open_gains.clear();
        if (d_channel.memory > 0 && ends_exactly())
            d_open_gains = end_gains(d_channel, d_setting, d_channel.memory, d_setting.sps);

        const detector_needs needs = engine().needs();
        const std::int64_t step = d_search.step();
        d_lookahead = std::max(round_up(std::int64_t(needs.lookahead), step), least_lookahead());
        d_commit =
            std::max(std::int64_t(needs.batch - std::min(needs.batch, needs.lead_in)) - d_lookahead,
                     d_lookahead + step);
        if (d_config.max_delay) {
            const std::int64_t room =
                std::int64_t(std::min<std::size_t>(*d_config.max_delay, 1U << 20U)) - reach();
            d_lookahead =
                std::max(std::min(d_lookahead, (room - std::max(step, room / 4)) / step * step),
                         least_lookahead());
            d_commit = std::min(d_commit, room - d_lookahead);
        }
        d_commit = std::max(d_commit / step, std::int64_t(1)) * step;
    }

    void change(std::int64_t symbol, given_channel channel)
    {
        if (!d_changes.empty() && d_changes.back().symbol == symbol)
            d_changes.pop_back();
        d_changes.push_back({symbol, std::move(channel)});
        take_due_changes();
    }

    void take_due_changes()
    {
        if (d_changes.empty() || d_changes.front().symbol > d_search.done())
            return;
        for (; !d_changes.empty() && d_changes.front().symbol <= d_search.done();
             d_changes.pop_front()) {
            if (d_follower.has_measured())
                d_follower.assume(d_follower.noise() * d_channel.energy /
                                  d_changes.front().channel.energy);
            d_channel = std::move(d_changes.front().channel);
        }
        redesign();
    }

    /// A window may look ahead past a small change as if there were none, but not past this.
    bool is_abrupt(const given_channel& next) const
    {
        const std::vector<sample>&a = d_channel.pulse, &b = next.pulse;
        double moved = 0;
        for (std::size_t i = 0; i < std::max(a.size(), b.size()); ++i)
            moved += std::norm(precise(i < a.size() ? a[i] : 0) - precise(i < b.size() ? b[i] : 0));
        return moved > 0.02 * d_setting.constellation.gap_squared * d_channel.energy;
    }

    cut next_cut() const
    {
        std::int64_t end = d_search.done() + d_commit;
        if (!d_changes.empty())
            end = std::min(end, d_changes.front().symbol);
        const std::int64_t needs = samples_for(end + d_lookahead);
        for (const change_of_channel& next : d_changes) {
            if (next.symbol * sps() >= needs || (d_length && next.symbol >= *d_length))
                break;
            if (is_abrupt(next.channel))
                return {next.symbol, std::max(needs, samples_for(next.symbol + d_lookahead)), true};
        }
        if (d_length && needs > d_samples.end())
            return {*d_length, d_samples.end(), true};
        return {end, needs, false};
    }

    /// Samples after the noise whitener, and zero from `stop` on.
    std::span<const sample> gather(std::int64_t first, std::int64_t end, std::int64_t stop)
    {
        const std::vector<sample> taps(d_setting.whitener.rbegin(), d_setting.whitener.rend());
        const auto count = std::size_t(end - first);
        const auto raw =
            d_samples.view(first - std::ssize(taps) + 1, count + taps.size() - 1, d_scratch, stop);
        if (taps.size() == 1)
            return raw;
        d_whitened.resize(count);
        slide(taps, raw.data(), d_whitened);
        std::fill(d_whitened.begin() + std::clamp(stop - first, std::int64_t(0), end - first),
                  d_whitened.end(), sample{});
        return d_whitened;
    }

    void advance(const cut& next, output& out)
    {
        const std::int64_t stop = std::min(next.needs, d_samples.end());
        if (next.at_edge) {
            detect_to_edge(next.end, stop);
        } else {
            const std::int64_t end = next.end + d_lookahead;
            d_search.detect(gather(d_search.first_sample(), d_search.end_sample(end), stop).data(),
                            end, {false, d_length, d_open_gains});
        }
        const bool trial = measures_noise() && measure_noise(next, stop);
        if (trial) { // The first window runs again once the noise is known.
            redesign();
            return;
        }
        const auto history =
            std::int64_t(std::max<std::size_t>(max_channel_memory, d_channel.s.size())) +
            edge_length() + std::int64_t(d_search.design().filter.back) / sps();
        d_search.commit(next.end, std::size_t(history), out);
        d_samples.forget_before((next.end - history - std::int64_t(engine().needs().lead_in)) *
                                sps());
        if (next.at_edge && next.end != d_length)
            cross_edge(next.end, history);
        else
            take_due_changes();
        if (measures_noise() && d_meter.symbols() >= symbols_for_noise / 2 &&
            d_follower.follow(d_meter.take()))
            redesign();
    }

    /// The samples past the edge are replaced by those that the last symbols would have made, had
    /// the channel stayed and silence followed. Any detector can then end its window there.
    void detect_to_edge(std::int64_t end, std::int64_t stop)
    {
        const std::int64_t first = d_search.first_sample(), edge = std::min(end * sps(), stop);
        const auto seen = gather(first, std::max(d_search.end_sample(end), edge), edge);
        std::vector<sample> samples(seen.begin(), seen.end());
        window_search::ending how{true, d_length, {}};

        const auto observed = std::size_t(edge - (end - 1) * sps());
        if (d_channel.pulse.size() <= observed)
            return d_search.detect(samples.data(), end, how);
        if (end == d_length && observed == d_setting.sps && ends_exactly()) {
            const std::vector<float> gains = end_gains(
                d_channel, d_setting, std::size_t(end - d_search.first_symbol()), observed);
            how.gains = gains;
            return d_search.detect(samples.data(), end, how);
        }
        const std::int64_t from =
            std::max(d_search.done(), end - round_up(edge_length() + edge_margin, d_search.step()));
        if (from > d_search.done())
            d_search.detect(samples.data(), end, {false, d_length, {}});
        const std::vector<sample> last =
            symbols_at_edge(from, end, std::min(stop, (end + edge_length()) * sps()));
        synthesize(d_channel.pulse, d_setting.sps, last, edge - (end - std::ssize(last)) * sps(),
                   std::span(samples).subspan(std::size_t(edge - first)));
        d_search.detect(samples.data(), end, how);
        if (end == d_length)
            d_search.discount_tail(d_channel.pulse, observed);
    }

    /// The points that lead up to symbol `end`, with those from `from` on searched afresh.
    std::vector<sample> symbols_at_edge(std::int64_t from, std::int64_t end, std::int64_t stop)
    {
        const auto pulse_at = [&](std::size_t offset) {
            const given_channel* channel = &d_channel;
            for (const change_of_channel& next : d_changes)
                if (next.symbol >= end &&
                    next.symbol * sps() <= from * sps() + std::int64_t(offset))
                    channel = &next.channel;
            return std::span<const sample>(channel->pulse);
        };
        std::vector<sample> points = d_search.points(from - edge_length(), from);
        const auto count = std::size_t(round_up(stop, sps()) / sps() - from);
        const std::vector<std::uint8_t> found = search_edge(
            {gather(from * sps(), stop, stop), d_setting.sps, pulse_at, points,
             d_search.edges().pins(from, count, d_length), d_follower.noise() * d_channel.energy,
             d_search.graph(), d_search.code_state(from)},
            d_setting.constellation.points);
        for (std::int64_t k = 0; k < end - from; ++k)
            points.push_back(d_setting.constellation.points[found[k]]);
        return points;
    }

    /// The new filter also reads samples from before the change. They become what the new channel
    /// would have made of the same symbols.
    void cross_edge(std::int64_t edge, std::int64_t history)
    {
        take_due_changes();
        std::vector<sample> taps = d_channel.given;
        for (sample& tap : taps)
            tap *= d_setting.constellation.scale;
        const std::int64_t first = d_samples.begin(),
                           oldest = edge - 2 * history - std::int64_t(engine().needs().lead_in);
        synthesize(taps, d_setting.sps, d_search.points(oldest, edge), first - oldest * sps(),
                   {d_samples.at(first), std::size_t(edge * sps() - first)});
    }

    /// Returns true if this was a trial that moved the estimate.
    bool measure_noise(const cut& next, std::int64_t stop)
    {
        // The matched filter of the last symbols measured must not reach undecided ones.
        const auto reach = std::ssize(d_channel.s) - 1;
        const std::int64_t first = d_search.done(),
                           decided = next.end + (next.at_edge ? 0 : d_lookahead);
        const std::int64_t end =
            std::min({first + std::int64_t(symbols_for_noise), next.end, decided - reach});
        if (end <= first)
            return false;
        const auto samples =
            gather(first * sps(), (end - 1) * sps() + std::ssize(d_channel.matched.taps), stop);
        d_meter.add(d_channel, d_setting, samples.data(),
                    d_search.points(first - reach, end + reach), std::size_t(reach),
                    std::size_t(end - first));
        return !d_follower.is_settled() && d_follower.settle(d_meter.take());
    }

    known_channel_config d_config;
    channel_setting d_setting;
    window_search d_search;
    given_channel d_channel;
    std::deque<change_of_channel> d_changes;
    std::int64_t d_commit = 0, d_lookahead = 0; ///< Symbols of a window: written, and then not.
    std::size_t d_batch = 0;
    std::vector<float> d_open_gains; ///< The end gains of every window, if it can end exactly.

    sample_buffer d_samples;
    std::vector<sample> d_scratch, d_whitened;
    std::optional<std::int64_t> d_length; ///< Of the stream in symbols, once it has ended.

    noise_meter d_meter;
    noise_follower d_follower;
};

} // namespace

std::unique_ptr<kernel> make_known_channel(const known_channel_config& config)
{
    return std::make_unique<known_channel>(config);
}

} // namespace gr::mlse
