// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/recent_input.h"

#include "dsp/vector_ops.h"

#include <numeric>

namespace gr::mlse
{

recent_input::recent_input(std::span<const sample> whitener)
    : d_whitener(whitener.rbegin(), whitener.rend())
{
}

void recent_input::restart(std::int64_t index)
{
    d_samples.clear();
    d_origin = index;
    d_blanked = d_summed = 0;
    d_powers = {};
}

void recent_input::blank(impulse_guard& guard, std::int64_t stop, float peak)
{
    const std::int64_t count = stop - std::max(d_origin + d_blanked, begin());
    if (count <= 0)
        return;
    const bool is_summed = stop == end() && count == d_samples.end() - d_summed;
    if (!is_summed || !guard.passes(d_powers, std::size_t(count), peak))
        guard.clean(raw_before(stop), std::size_t(count), peak);
    d_powers = {};
    d_summed = d_samples.end();
    d_blanked = stop - d_origin;
}

double recent_input::checksum() const
{
    const sample* first = d_samples.at(d_samples.begin());
    return std::accumulate(first, first + (end() - begin()), 0.0,
                           [](double sum, sample x) { return sum + x.real() + x.imag(); });
}

recent_input recent_input::tail_from(std::int64_t index)
{
    recent_input tail(std::vector<sample>(d_whitener.rbegin(), d_whitener.rend()));
    tail.append<sample>(raw_before(end()).subspan(std::size_t(index - begin())),
                        std::numeric_limits<float>::max());
    return tail;
}

std::span<sample> recent_input::raw_before(std::int64_t index)
{
    return {d_samples.at(d_samples.begin()), std::size_t(index - begin())};
}

std::span<const sample> recent_input::read(std::int64_t first, std::int64_t end, std::int64_t stop,
                                           std::vector<sample>& room)
{
    const auto count = std::size_t(end - first);
    const auto raw =
        d_samples.view(first - d_origin - std::ssize(d_whitener) + 1, count + d_whitener.size() - 1,
                       d_whitener.size() == 1 ? room : d_scratch, stop - d_origin);
    if (d_whitener.size() == 1)
        return raw;
    room.resize(count);
    fir(d_whitener, raw.data(), room);
    std::fill(room.begin() + std::clamp(stop - first, std::int64_t(0), end - first), room.end(),
              sample{});
    return room;
}

} // namespace gr::mlse
