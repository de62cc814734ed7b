// SPDX-License-Identifier: GPL-3.0-or-later
// The fading detector as a kernel: its outputs, reports and settings.
#include "core/symbol_writer.h"
#include "kernels/fading/packet_joiner.h"

#include "core/check.h"

#include <algorithm>
#include <utility>

namespace gr::mlse
{
namespace fading
{
namespace
{

constexpr unsigned blocks_between_reports = 16;
constexpr unsigned fewest_blocks_between_reports = 4;

/// For phase steps, the "points" are the steps at the constellation's radius.
symbol_writer make_writer(const configuration& config)
{
    symbol_format format = config.given.format;
    if (!config.differential())
        return {format, config.given.constellation};
    std::vector<sample> steps = config.digit_values;
    for (sample& step : steps)
        step *= std::abs(config.given.constellation[0]);
    if (config.soft() && format.labels.empty())
        for (unsigned step = 0; step < config.alphabet; ++step)
            format.labels.push_back(step ^ step >> 1U);
    return {format, steps};
}

/// The mean and the peak of a count.
struct tally {
    std::uint64_t sum = 0;
    std::int64_t peak = 0;

    void add(unsigned count)
    {
        sum += count;
        peak = std::max<std::int64_t>(peak, count);
    }
};

class asa_detector final : public kernel
{
public:
    explicit asa_detector(const asa_config& config)
        : d_config(config), d_writer(make_writer(d_config))
    {
        for (unsigned symbol = 0; symbol < d_config.alphabet; ++symbol) {
            d_index_of.push_back(d_config.differential() ? symbol
                                                         : d_config.index_of_symbol[symbol]);
            d_label_of.push_back(d_writer.labels()[d_index_of.back()]);
        }
        start_stream(0);
        d_joiner = std::make_unique<packet_joiner>(d_config);
    }

    stream_layout layout() const override
    {
        return {.item = d_writer.item(),
                .samples_per_symbol = double(d_config.given.sps),
                .items_per_symbol = double(d_writer.width()),
                .inputs = d_config.given.antennas,
                .batch = 16 * block_symbols * d_config.given.sps,
                .ports = {"status", "work"},
                .tags_lock = true};
    }

    void push(std::span<const sample> in, output& out) override
    {
        const std::size_t antennas = d_config.given.antennas;
        if (!in.empty() && std::exchange(d_gap, false))
            end_packet(out);
        if (d_joiner->is_holding()) {
            const std::size_t wanted = d_joiner->wanted(d_stream->input.lookahead());
            const std::span<const sample> head = in.first(std::min(in.size(), wanted * antennas));
            d_joiner->remember(head);
            in = in.subspan(head.size());
            if (head.size() < wanted * antennas)
                return;
            cross_boundary(out);
        }
        d_joiner->remember(in);
        take(in, out);
    }

    void end_packet(output& out) override
    {
        cross_boundary(out);
        if (!d_joiner->cuts_here(d_stream->input.lookahead()))
            return;
        flush(!d_joiner->is_unbroken(), out);
        d_stream->tagged_lock.reset();
        d_joiner->hold(d_stream->received % d_config.given.sps);
    }

    void finish(output& out) override
    {
        cross_boundary(out);
        flush(true, out);
        start_stream(0);
        d_joiner = std::make_unique<packet_joiner>(d_config);
        d_held_marks.clear();
        d_gap = false;
    }

    std::unique_ptr<kernel> fresh() const override { return make_asa_detector(d_config.given); }

    void set(std::string_view name, const value& given) override
    {
        if (name == "pilot")
            return d_joiner->is_holding() || d_gap ? d_held_marks.push_back(d_joiner->held())
                                                   : d_stream->input.mark_pilot();
        if (name == "gap") {
            d_gap = d_stream->received > 0;
            return;
        }
        asa_config config = d_config.given;
        std::optional<double>* const setting = name == "doppler"     ? &config.doppler
                                               : name == "snr_db"    ? &config.snr_db
                                               : name == "threshold" ? &config.threshold
                                                                     : nullptr;
        if (setting == nullptr)
            return kernel::set(name, given);
        const std::optional<double> before = std::exchange(*setting, std::nullopt);
        if (!std::holds_alternative<std::monostate>(given))
            *setting = value_as<double>(given, name);
        d_config.update(config);
        if (*setting != before)
            d_stream->tracker.reset();
    }

    fields status() const override
    {
        const asa_config& given = d_config.given;
        fields result = d_report;
        result["delay"] = std::int64_t(block_symbols + held_symbols + d_stream->input.lookahead());
        result["order"] = std::int64_t(d_config.order);
        result["memory"] = std::int64_t(d_config.memory);
        result["max_survivors"] = std::int64_t(d_config.max_survivors);
        result["threshold"] = given.threshold ? value(*given.threshold) : value();
        if (given.doppler)
            result["doppler"] = *given.doppler;
        if (given.snr_db)
            result["snr_db"] = *given.snr_db;
        return result;
    }

private:
    struct stream {
        explicit stream(const configuration& config)
            : input(config), tracker(config), paths(config, search::purpose::output)
        {
        }

        input_buffer input;
        fading_tracker tracker;
        search paths;
        std::uint64_t origin = 0, received = 0; ///< Samples before it, and in it.
        std::uint64_t written = 0;              ///< Symbols.
        std::deque<symbol_range> unknown;       ///< Their LLRs are to be zero.
        tally survivors, multiplications;
        std::optional<bool> tagged_lock, reported_lock;
        unsigned blocks_unreported = 0;
    };

    void start_stream(std::uint64_t origin)
    {
        d_stream = std::make_unique<stream>(d_config);
        d_stream->origin = origin;
    }

    void take(std::span<const sample> in, output& out)
    {
        const std::size_t antennas = d_config.given.antennas;
        stream& now = *d_stream;
        now.received += in.size() / antennas;
        while (in.size() >= antennas) {
            in = now.input.take(in);
            if (now.input.full())
                detect_block(out);
        }
    }

    void flush(bool reports, output& out)
    {
        while (d_stream->input.waiting() > 0)
            detect_block(out);
        if (d_stream->paths.size() == 0)
            return;
        write(d_stream->paths.size(), out);
        if (reports)
            report(out);
    }

    /// Once samples have come after a packet, goes on into them, or starts afresh with them.
    void cross_boundary(output& out)
    {
        if (!d_joiner->is_holding() || d_joiner->held() == 0)
            return;
        const auto [goes_on, samples] =
            d_joiner->release(d_stream->tracker, d_stream->input.clock().lateness());
        if (!goes_on)
            start_stream(d_stream->origin + d_stream->received);
        std::size_t done = 0;
        for (const std::size_t mark : std::exchange(d_held_marks, {})) {
            const std::size_t end = mark * d_config.given.antennas;
            take(samples.first(end).subspan(std::exchange(done, end)), out);
            d_stream->input.mark_pilot();
        }
        take(samples.subspan(done), out);
    }

    void detect_block(output& out)
    {
        stream& now = *d_stream;
        const block& in = now.tracker.detect(now.input, now.paths);
        if (d_config.soft() && !now.tracker.has_llrs())
            now.unknown.push_back({in.first, in.first + in.symbols});
        const bool locked = now.tracker.locked();
        if (now.tagged_lock != locked)
            out.tags.push_back(
                {out.written + (in.first - now.written) * d_writer.width(), "lock", value(locked)});
        now.tagged_lock = locked;
        write(now.paths.size() - std::min(now.paths.size(), held_symbols), out);
        now.input.release();

        const unsigned wait = !now.reported_lock            ? 1
                              : now.reported_lock != locked ? fewest_blocks_between_reports
                                                            : blocks_between_reports;
        if (++now.blocks_unreported >= wait && now.written > 0)
            report(out);
    }

    /// Writes the oldest symbols of the search.
    void write(std::size_t count, output& out)
    {
        stream& now = *d_stream;
        const path best = now.paths.best_path().first(count);
        d_indices.resize(count);
        std::ranges::transform(best, d_indices.begin(),
                               [&](const survivor& one) { return d_index_of[one.symbol]; });
        if (d_writer.kind() == output_kind::equalized)
            find_soft_estimates(best);
        if (d_config.soft()) {
            now.paths.llrs(d_label_of, d_llrs);
            d_llrs.resize(count * d_config.bits);
            erase_unknown(count);
        }
        if (now.written == 0 && count > 0 &&
            d_config.differential()) { // No step leads to the first.
            d_indices[0] = 0;
            std::fill_n(d_llrs.begin(), d_config.soft() ? d_config.bits : 0, 0);
        }
        d_writer.write(
            {d_indices, d_soft_estimates, d_llrs},
            {double(now.origin) + now.input.place_of(now.written), double(d_config.given.sps)},
            out);
        count_work(count, out);
        now.paths.release(count);
        now.written += count;
    }

    void erase_unknown(std::size_t count)
    {
        stream& now = *d_stream;
        const auto llr_of = [&](std::size_t symbol) {
            const std::size_t place =
                std::clamp(symbol, now.written, now.written + count) - now.written;
            return d_llrs.begin() + std::ptrdiff_t(place * d_config.bits);
        };
        for (const symbol_range& symbols : now.unknown)
            std::fill(llr_of(symbols.begin), llr_of(symbols.end), 0.F);
        std::erase_if(now.unknown,
                      [&](symbol_range symbols) { return symbols.end <= now.written + count; });
    }

    void find_soft_estimates(path best)
    {
        const std::vector<sample>& points = d_config.given.constellation;
        d_soft_estimates.resize(best.size());
        for (std::size_t k = 0; k < best.size(); ++k) {
            const sample before = d_config.differential()
                                      ? std::abs(points[0])
                                      : points[d_indices[k]] / d_config.digit_values[best[k].digit];
            d_soft_estimates[k] = d_stream->paths.soft_estimate(k) * before;
        }
    }

    void count_work(std::size_t count, output& out)
    {
        stream& now = *d_stream;
        for (std::size_t k = 0; k < count; ++k) {
            now.survivors.add(now.paths.survivors(k));
            now.multiplications.add(now.paths.multiplications(k));
        }
        if (!d_config.given.report_work || count == 0)
            return;
        std::vector<std::int32_t> survivors(count), multiplications(count);
        for (std::size_t k = 0; k < count; ++k) {
            survivors[k] = std::int32_t(now.paths.survivors(k));
            multiplications[k] = std::int32_t(now.paths.multiplications(k));
        }
        const fields work{{"first_symbol", std::int64_t(now.written)},
                          {"survivors", std::move(survivors)},
                          {"multiplications", std::move(multiplications)}};
        out.messages.push_back({"work", work, {}});
    }

    void report(output& out)
    {
        stream& now = *d_stream;
        const statistics channel = now.tracker.channel().measure();
        const auto symbols = double(now.written);
        const double clock_ppm = 1e6 * (1 / (1 + now.input.clock().stretch()) - 1);
        d_report = {{"locked", now.tracker.locked()},
                    {"doppler", channel.doppler},
                    {"snr_db", channel.snr_db},
                    {"cfo", channel.cfo},
                    {"clock_ppm", d_config.follows_clock() ? value(clock_ppm) : value()},
                    {"delay_spread", d_config.selective ? value(channel.spread) : value()},
                    {"power", now.tracker.channel().power()},
                    {"symbols", std::int64_t(now.written)},
                    {"survivors", double(now.survivors.sum) / symbols},
                    {"multiplications", double(now.multiplications.sum) / symbols},
                    {"peak_survivors", now.survivors.peak},
                    {"peak_multiplications", now.multiplications.peak}};
        out.messages.push_back({"status", d_report, {}});
        now.reported_lock = now.tracker.locked();
        now.blocks_unreported = 0;
    }

    configuration d_config;
    symbol_writer d_writer;
    std::vector<std::uint8_t> d_index_of, d_label_of; ///< For each symbol of the search.
    std::unique_ptr<stream> d_stream;
    std::unique_ptr<packet_joiner> d_joiner;
    std::vector<std::size_t> d_held_marks; ///< Where pilots start among the samples that it holds.
    bool d_gap = false;                    ///< Samples were lost before the next.
    /// The latest, which outlasts its stream.
    fields d_report{{"locked", false}, {"doppler", {}},   {"snr_db", {}},
                    {"cfo", {}},       {"clock_ppm", {}}, {"delay_spread", {}}};

    std::vector<std::uint8_t> d_indices;
    std::vector<sample> d_soft_estimates;
    std::vector<float> d_llrs;
};

} // namespace
} // namespace fading

pruning_rule parse_pruning_rule(std::string_view name)
{
    if (name == "threshold")
        return pruning_rule::threshold;
    if (name == "none")
        return pruning_rule::none;
    if (name == "asa")
        return pruning_rule::asa;
    require(name == "asa-df", "pruning must be 'threshold', 'none', 'asa' or 'asa-df', not '" +
                                  std::string(name) + "'");
    return pruning_rule::asa_df;
}

std::unique_ptr<kernel> make_asa_detector(const asa_config& config)
{
    return std::make_unique<fading::asa_detector>(config);
}

} // namespace gr::mlse
