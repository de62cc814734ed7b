// SPDX-License-Identifier: GPL-3.0-or-later
// The kernel of the known-channel blocks: packets, settings and threads, about a window loop.
#include <gnuradio/mlse/kernel/known_channel.h>

#include "core/check.h"
#include "core/round_up.h"
#include "kernels/known_channel/joinable_kernel.h"
#include "kernels/known_channel/window_loop.h"

#include <utility>

namespace gr::mlse
{
namespace
{

class known_channel : public joinable_kernel, private window_loop
{
public:
    /// `earlier` may be a kernel with these settings, whose channel and designs it starts from.
    explicit known_channel(const known_channel_config& config,
                           const known_channel* earlier = nullptr)
        : window_loop(config, earlier)
    {
        if (config.snr_db)
            check_range(*config.snr_db, -40, 200, "snr_db");
        // A running block has no one to refuse to, but a new one says if a partition cannot be
        // kept.
        if (!earlier && !config.detector.partition.empty())
            engine().check_memory(std::min(channel().memory, max_channel_memory));
        d_channels.reach(INT64_MAX);
        take_channel();
        // Enough windows for a call to cost little, in no more than a megabyte.
        constexpr std::size_t windows = 8, most_samples = 131072;
        d_batch = std::min<std::size_t>(windows * d_search.needs().batch * sps(), most_samples);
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

    void push(std::span<const sample> in, output& out) override { take(in, out); }
    void push_real(std::span<const float> in, output& out) override { take(in, out); }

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
        std::vector<double> state{double(d_input.begin()), double(d_input.end()),
                                  d_input.checksum()};
        d_search.describe(state);
        d_noise.describe(state);
        if (d_search.writer().kind() == output_kind::llr)
            d_lock.describe(state);
        return state;
    }

private:
    std::string channel_name() const
    {
        return d_setting.after_matched_filter ? "autocorrelation" : "taps";
    }
    /// Wide enough for any signal and its noise. It keeps a spike from ringing through the filter.
    float sample_limit() const
    {
        const double noise = d_config.snr_db ? std::pow(10.0, -*d_config.snr_db / 20) : 0;
        constexpr double peaks = 8, deviations = 4;
        return d_channels.latest().peak * float(peaks + deviations * noise);
    }

    template <class Sample>
    void take(std::span<const Sample> in, output& out)
    {
        if (!in.empty() && std::exchange(d_gap, false))
            end_packet(out);
        while (!in.empty()) {
            const std::int64_t needs = d_packet_end
                                           ? *d_packet_end + d_boundary.symbols_after() * sps()
                                           : next_cut().needs;
            const auto wanted = std::size_t(std::max<std::int64_t>(needs - d_input.end(), 1));
            const std::span<const Sample> part = in.first(std::min(in.size(), wanted));
            d_input.append(part, sample_limit());
            d_last_report.clear();
            in = in.subspan(part.size());
            if (d_input.end() < needs)
                return;
            cross_boundary();
            catch_up(out);
        }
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

    std::size_t d_batch = 0;
    std::optional<std::int64_t>
        d_packet_end;     ///< The search waits here until it knows what follows.
    bool d_gap = false;   ///< Samples were lost before the next.
    fields d_last_report; ///< What the last stream ended with, until the next starts.
};

} // namespace

std::unique_ptr<kernel> make_known_channel(const known_channel_config& config)
{
    return std::make_unique<known_channel>(config);
}

} // namespace gr::mlse
