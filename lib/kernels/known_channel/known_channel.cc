// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a stream into windows for a detector. Every cut depends only on positions in the stream, so
// the output does not depend on how the input arrives.
#include <gnuradio/mlse/kernel/known_channel.h>

#include "core/check.h"
#include "core/round_up.h"
#include "kernels/known_channel/edge_crossing.h"
#include "kernels/known_channel/joinable_kernel.h"
#include "kernels/known_channel/noise_meter.h"
#include "kernels/known_channel/noise_tracker.h"
#include "kernels/known_channel/window_lengths.h"

namespace gr::mlse
{
namespace
{

/// A measurement of the noise takes from about half this many symbols to all of them.
constexpr std::int64_t symbols_for_noise = 1024;

class known_channel : public joinable_kernel
{
public:
    /// `earlier` may be the schedule of a kernel with these settings, to save designing anew.
    explicit known_channel(const known_channel_config& config,
                           const channel_schedule* earlier = nullptr)
        : d_config(config), d_setting(config), d_search(config, d_setting),
          d_channels(earlier ? *earlier
                             : channel_schedule(checked(d_setting.after_matched_filter
                                                            ? config.autocorrelation
                                                            : config.taps))),
          d_input(d_setting.whitener)
    {
        if (config.snr_db)
            check_range(*config.snr_db, -40, 200, "snr_db");
        redesign();
        d_batch = std::min<std::size_t>(8 * engine().needs().batch * sps(), 131072);
    }

    stream_layout layout() const override
    {
        return {.item = d_search.writer().item(),
                .samples_per_symbol = double(sps()),
                .items_per_symbol = double(items_a_step()) / double(step()),
                .batch = d_batch,
                .ports = {}};
    }

    void push(std::span<const sample> in, output& out) override
    {
        while (!in.empty()) {
            const auto wanted =
                std::size_t(std::max<std::int64_t>(next_cut().needs - d_input.end(), 1));
            const std::span<const sample> part = in.first(std::min(in.size(), wanted));
            d_input.append(part, sample_limit());
            in = in.subspan(part.size());
            for (cut next = next_cut(); next.needs <= d_input.end(); next = next_cut())
                advance(next, out);
        }
    }

    void finish(output& out) override
    {
        d_length = symbols_in(d_input.end()) / step() * step();
        for (const std::int64_t length = d_length.value_or(0); d_search.done() < length;)
            advance(next_cut(), out);
        join_at(0);
    }

    std::unique_ptr<kernel> fresh() const override
    {
        known_channel_config config = d_config;
        (d_setting.after_matched_filter ? config.autocorrelation : config.taps) =
            d_channels.latest().given;
        return std::make_unique<known_channel>(config, d_channels.waiting().empty() ? &d_channels
                                                                                    : nullptr);
    }

    void set(std::string_view name, const value& given) override
    {
        const std::int64_t symbol = symbols_in(d_input.end());
        if (name == channel_name()) {
            d_channels.add(round_up(symbol, step()),
                           checked(value_as<std::vector<sample>>(given, name)));
            take_due_changes();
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
        status[channel_name()] = d_channels.latest().given;
        status["memory"] = std::int64_t(d_channels.latest().memory);
        status["delay"] = d_lengths.delay();
        status["snr_db"] = value();
        if (d_config.snr_db || d_noise.has_measured())
            status["snr_db"] = -10 * std::log10(d_noise.noise() / noise_at_0_db());
        return status;
    }

    std::int64_t samples_a_step() const override { return step() * sps(); }

    // A short window finds the symbols. Where the noise is measured, the measurements that lead up
    // to an anchor follow it, and then a window by the anchor's design.
    boundary boundary_near(std::int64_t index) const override
    {
        const std::int64_t commit = d_lengths.commit, spare = symbols_for_noise * step();
        std::int64_t first = round_up(index / sps(), commit), last = first;
        if (measures_noise()) {
            const std::int64_t period = anchor_period();
            const std::int64_t anchor = (index / sps() + period / 2) / period * period;
            const std::int64_t measured =
                noise_tracker::remembered * std::max(commit, symbols_for_noise / 2);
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
        d_length.reset();
        d_input.restart(index);
        d_search.restart(index / sps());
        d_meter = {};
        const bool stale =
            d_channels.reach(INT64_MAX) || (measures_noise() && d_noise.has_measured());
        if (!d_config.snr_db)
            d_noise = {};
        if (stale)
            redesign();
    }

    std::vector<double> state() const override
    {
        std::vector<double> state{double(d_input.begin()), double(d_input.end())};
        d_search.describe(state);
        d_meter.describe(state);
        d_noise.describe(state);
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

    bool measures_noise() const
    {
        return !d_config.snr_db &&
               (!channel().is_exact(engine().form()) || !d_config.priors.empty() ||
                d_search.writer().kind() == output_kind::llr);
    }

    /// Symbols between the noise tracker's anchors.
    std::int64_t anchor_period() const
    {
        return std::max<std::int64_t>(32768, 4 * std::int64_t(engine().needs().batch));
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

    given_channel checked(std::vector<sample> values) const
    {
        given_channel channel(d_setting, std::move(values));
        engine().check_memory(channel.memory);
        check_delay(d_search, channel, d_setting);
        return channel;
    }

    void redesign()
    {
        if (d_config.snr_db)
            d_noise.assume(
                std::max(std::pow(10.0, -*d_config.snr_db / 10) * noise_at_0_db(), 1e-7));
        d_search.use(
            d_channels.design(d_setting, engine().form(), d_noise.noise(), most_ahead(d_setting)));
        d_lengths = window_lengths(d_search, channel(), d_setting);
    }

    void take_due_changes()
    {
        const double energy = channel().energy;
        if (!d_channels.reach(d_search.done()))
            return;
        if (d_noise.has_measured())
            d_noise.assume(d_noise.noise() * energy / channel().energy);
        redesign();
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

    void advance(const cut& next, output& out)
    {
        const std::int64_t first = d_search.done(), stop = std::min(next.needs, d_input.end());
        const edge_crossing crossing{next.end, d_length, d_setting, d_channels, d_input, d_search};
        if (next.at_edge) {
            crossing.approach(stop, d_noise.noise());
        } else {
            const std::int64_t end = next.end + d_lengths.lookahead;
            d_search.detect(
                d_input.read(d_search.first_sample(), d_search.end_sample(end), stop).data(), end,
                {false, d_length, d_lengths.open_metrics});
        }
        if (measures_noise() && measure_noise(next, stop))
            return redesign();

        const auto history =
            std::int64_t(std::max<std::size_t>(max_channel_memory, channel().s.size())) +
            edge_length(channel(), d_setting.sps) +
            std::int64_t(d_search.design().filter.back) / sps();
        d_search.commit(next.end, std::size_t(history), out);
        d_input.forget_before((next.end - history - std::int64_t(engine().needs().lead_in)) *
                              sps());
        take_due_changes();
        if (next.at_edge && next.end != d_length)
            crossing.leave(history);
        if (measures_noise() && follow_noise(first, next.end))
            redesign();
    }

    bool has_measurement() const { return d_meter.symbols() >= symbols_for_noise / 4; }

    /// Returns true if the estimate moved, and this window must run again. Once it has settled, a
    /// window is measured at its end, so that interference which is over does not spoil the rest.
    bool measure_noise(const cut& next, std::int64_t stop)
    {
        // The matched filter of the last symbols measured must not reach undecided ones.
        const auto reach = std::ssize(channel().s) - 1;
        const std::int64_t decided = next.end + (next.at_edge ? 0 : d_lengths.lookahead);
        std::int64_t end = std::min(next.end, decided - reach);
        if (!d_noise.is_settled() || next.at_edge)
            end = std::min(end, d_search.done() + symbols_for_noise);
        const std::int64_t first = std::max(d_search.done(), end - symbols_for_noise);
        if (end <= first)
            return false;
        const auto samples = d_input.read(
            first * sps(), (end - 1) * sps() + std::ssize(channel().matched.taps), stop);
        d_meter.add(channel(), d_setting, samples.data(),
                    d_search.points(first - reach, end + reach), std::size_t(reach),
                    std::size_t(end - first));
        if (!d_noise.is_settled())
            return d_noise.settle(d_meter.take());
        if (!has_measurement() || !d_noise.fall(d_meter.level()))
            return false;
        d_meter.take();
        return true;
    }

    /// Returns true if the symbols just written moved the estimate.
    bool follow_noise(std::int64_t first, std::int64_t end)
    {
        const auto passed = [&](std::int64_t period) { return first / period != end / period; };
        const bool moved =
            passed(symbols_for_noise / 2) && has_measurement() && d_noise.follow(d_meter.take());
        return (passed(anchor_period()) && d_noise.anchor()) || moved;
    }

    known_channel_config d_config;
    channel_setting d_setting;
    window_search d_search;
    channel_schedule d_channels;
    recent_input d_input;
    window_lengths d_lengths;
    std::size_t d_batch = 0;
    std::optional<std::int64_t> d_length; ///< Of the stream in symbols, once it has ended.

    noise_meter d_meter;
    noise_tracker d_noise;
};

} // namespace

std::unique_ptr<kernel> make_known_channel(const known_channel_config& config)
{
    return std::make_unique<known_channel>(config);
}

} // namespace gr::mlse
