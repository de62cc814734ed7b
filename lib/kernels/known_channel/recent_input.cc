// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/recent_input.h"

#include "dsp/vector_ops.h"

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
}

void recent_input::append(std::span<const sample> in, float limit)
{
    sample* const out = d_samples.extend(in.size());
    // A store that straddles two cache lines costs two.
    const std::size_t head =
        in.size() < 1024 ? 0 : -reinterpret_cast<std::uintptr_t>(out) % 64 / sizeof(sample);
    if (head > 0)
        copy_limited(in.first(head), out, limit);
    copy_limited(in.subspan(head), out + head, limit);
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
