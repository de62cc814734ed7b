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

void recent_input::append(std::span<const sample> in, float limit)
{
    sample* const out = d_samples.extend(in.size());
    // A store that straddles two cache lines costs two.
    constexpr std::size_t cache_line = 64, worth_aligning = 1024;
    const std::size_t head = in.size() < worth_aligning ? 0
                                                        : -reinterpret_cast<std::uintptr_t>(out) %
                                                              cache_line / sizeof(sample);
    if (head > 0)
        copy_and_measure(in.first(head), out, limit, d_powers);
    copy_and_measure(in.subspan(head), out + head, limit, d_powers);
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
    tail.append(raw_before(end()).subspan(std::size_t(index - begin())),
                std::numeric_limits<float>::max());
    return tail;
}

std::span<sample> recent_input::raw_before(std::int64_t index)
{
    return {d_samples.at(d_samples.begin()), std::size_t(index - begin())};
}

std::span<const sample> recent_input::read(std::int64_t first, std::int64_t end, std::int64_t stop)
{
    const auto count = std::size_t(end - first);
    const auto raw = d_samples.view(first - d_origin - std::ssize(d_whitener) + 1,
                                    count + d_whitener.size() - 1, d_scratch, stop - d_origin);
    if (d_whitener.size() == 1)
        return raw;
    d_whitened.resize(count);
    fir(d_whitener, raw.data(), d_whitened);
    std::fill(d_whitened.begin() + std::clamp(stop - first, std::int64_t(0), end - first),
              d_whitened.end(), sample{});
    return d_whitened;
}

} // namespace gr::mlse
