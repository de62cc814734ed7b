// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/window_loop.h"

#include <utility>

namespace gr::mlse
{
namespace
{
/// Symbols. A thread repeats part of each period, so a shorter one would waste its time.
constexpr std::int64_t shortest_anchor_period = 32768;
/// No design is for less noise than a float's rounding.
constexpr double least_noise = 1e-7;
} // namespace

window_loop::window_loop(const known_channel_config& config, const window_loop* earlier)
    : d_config(config), d_setting(config), d_search(config, d_setting),
      d_channels(earlier
                     ? earlier->d_channels
                     : channel_schedule(checked(
                           d_setting.after_matched_filter ? config.autocorrelation : config.taps))),
      d_input(d_setting.whitener),
      d_model(earlier ? earlier->d_model : residual_model(d_setting, config)),
      d_lock(d_setting.constellation)
{
}

double window_loop::noise_at_0_db() const
{
    return d_setting.whitened_share * channel().raw_energy / channel().energy;
}

bool window_loop::decides_by_noise() const
{
    return !channel().is_exact(engine().form()) || engine().needs().uses_noise;
}

bool window_loop::measures_noise() const
{
    return !d_config.snr_db && (decides_by_noise() || !d_config.priors.empty() ||
                                d_search.writer().kind() == output_kind::llr);
}

std::int64_t window_loop::anchor_period() const
{
    return std::max<std::int64_t>(shortest_anchor_period, 4 * std::int64_t(d_search.needs().batch));
}

/// The samples that a window needs if it writes up to symbol `end`.
std::int64_t window_loop::samples_for(std::int64_t end) const
{
    end += d_lengths.lookahead;
    return d_lengths.open_metrics.empty() ? d_search.end_sample(end) : end * sps();
}

fields window_loop::measurements() const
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

given_channel window_loop::checked(std::vector<sample> values) const
{
    given_channel channel(d_setting, std::move(values));
    d_search.fit(channel, d_setting);
    check_delay(d_search, channel, d_setting);
    return channel;
}

void window_loop::redesign()
{
    noise_tracker& tracker = d_noise.tracker();
    if (d_config.snr_db)
        tracker.assume(
            std::max(std::pow(10.0, -*d_config.snr_db / 10) * noise_at_0_db(), least_noise));
    d_search.use(
        d_channels.design(d_setting, engine().form(), tracker.noise(), most_ahead(d_setting)),
        channel().searched);
    d_lengths = window_lengths(d_search, channel(), d_setting);
}

void window_loop::take_channel()
{
    d_model.set_channel(channel());
    d_probe.take_channel();
    redesign();
}

void window_loop::take_due_changes()
{
    const double energy = channel().energy;
    if (!d_channels.reach(d_search.done()))
        return;
    d_changed_at = d_search.done();
    if (noise_tracker& tracker = d_noise.tracker(); tracker.has_measured())
        tracker.assume(tracker.noise() * energy / channel().energy);
    take_channel();
}

void window_loop::catch_up(output& out)
{
    for (cut next = next_cut(); next.needs <= d_input.end(); next = next_cut())
        advance(next, out);
}

void window_loop::flush(output& out)
{
    d_length = whole_symbols();
    while (d_search.done() < whole_symbols())
        advance(next_cut(), out);
    d_length.reset();
}

window_loop::cut window_loop::next_cut() const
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

/// Of the channels that the samples at hand may have come through.
float window_loop::highest_peak() const
{
    float peak = channel().peak;
    for (const channel_schedule::change& next : d_channels.waiting())
        peak = std::max(peak, next.channel.peak);
    return peak;
}

edge_crossing window_loop::crossing_at(std::int64_t edge)
{
    return {edge, d_length, d_setting, d_channels, d_input, d_search};
}

noise_estimator::window window_loop::search(const cut& next)
{
    const std::int64_t stop = std::min(next.needs, d_input.end());
    d_input.blank(d_guard, stop, highest_peak());
    const std::int64_t end = next.end + (next.at_edge ? 0 : d_lengths.lookahead);
    if (next.at_edge)
        crossing_at(end).approach(stop, d_noise.tracker().noise());
    else
        d_search.detect(
            d_input.read(d_search.first_sample(), d_search.end_sample(end), stop, d_window).data(),
            end, {false, d_length, d_lengths.open_metrics});
    // The matched filter of the last symbols measured must not reach undecided ones.
    return {{d_search.done(), std::min(next.end, end - d_probe.reach())}, stop, next.at_edge};
}

void window_loop::advance(const cut& next, output& out)
{
    const symbol_range in_stream{d_origin / sps() + d_search.done(), d_origin / sps() + next.end};
    const noise_estimator::window searched = search(next);
    if (measures_noise() &&
        (try_less_noise(next, searched, in_stream) || d_noise.measure(searched)))
        return redesign();
    if (!measures_noise() && !d_config.snr_db && out.wants_reports)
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
    d_input.forget_before((next.end - history - std::int64_t(engine().needs().lead_in)) * sps());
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
bool window_loop::try_less_noise(const cut& next, const noise_estimator::window& searched,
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

void window_loop::tag_lock(const residual_lock::window& next, output& out)
{
    // Of the items, only LLRs depend on the lock.
    if (next.symbols.empty() ||
        (!out.wants_reports && d_search.writer().kind() != output_kind::llr))
        return;
    for (const auto [symbol, locked] : d_lock.judge(next, d_model, d_probe, d_search))
        if (std::exchange(d_tagged_lock, locked) != locked)
            out.tags.push_back(
                {out.written + (symbol - next.symbols.first) / step() * items_a_step(), "lock",
                 value(locked)});
}

} // namespace gr::mlse
