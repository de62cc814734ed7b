// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_details.h"

#include "dsp/pulses.h"

namespace gr::mlse
{
namespace
{

fields no_signal()
{
    return {{"locked", false},     {"snr_db", value()},    {"cfo", value()},
            {"cfo_rate", value()}, {"clock_ppm", value()}, {"taps", std::vector<sample>()},
            {"detector", value()}, {"error_estimate", 0.5}};
}

} // namespace

std::vector<sample> input_taps(const signal_model& signal, std::span<const sample> taps,
                               float scale)
{
    std::vector<sample> found(std::size_t(double(taps.size()) * signal.input_ratio));
    for (std::size_t n = 0; n < found.size(); ++n)
        found[n] =
            scale *
            (signal.input_ratio == 1 ? taps[n] : interpolate(taps, double(n) / signal.input_ratio));
    return found;
}

status_reporter::status_reporter(const signal_model& signal)
    : details(no_signal()), d_interval(std::int64_t(signal.config.status_interval))
{
}

void status_reporter::reset()
{
    d_unreported = 0;
    d_reported_lock.reset();
}

void status_reporter::report(std::int64_t symbols, output& out)
{
    d_unreported += symbols;
    const bool locked = std::get<bool>(details.at("locked"));
    if (d_reported_lock == locked && d_unreported < d_interval)
        return;
    d_reported_lock = locked;
    d_unreported = 0;
    if (out.wants_reports)
        out.messages.push_back({"status", details, {}});
}

bool status_reporter::report_no_signal(std::int64_t symbols, output& out)
{
    d_unreported += symbols;
    if (d_unreported < d_interval)
        return false;
    details = no_signal();
    report(0, out);
    return true;
}

} // namespace gr::mlse
