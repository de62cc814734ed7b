// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/frame_format.h"

namespace gr::mlse
{
namespace
{

segment data(std::optional<std::int64_t> length) { return {segment::kind::data, length, {}, {}}; }

segment known_points(std::span<const sample> points, std::vector<std::int16_t> indices)
{
    segment known{segment::kind::known, std::ssize(indices), {}, std::move(indices)};
    for (const std::int16_t index : known.indices)
        known.symbols.push_back(points[index]);
    return known;
}

} // namespace

frame_format trained_format(std::vector<sample> training, std::int64_t offset,
                            std::optional<std::int64_t> payload_length)
{
    if (payload_length)
        *payload_length -= offset;
    const segment known{segment::kind::known, std::ssize(training), std::move(training), {}};
    return {{data(offset), known, data(payload_length)}, 1, false};
}

frame_format bracketed_format(std::span<const sample> points, std::vector<std::int16_t> preamble,
                              std::vector<std::int16_t> postamble,
                              std::optional<std::int64_t> length)
{
    if (length)
        *length -= std::ssize(preamble) + std::ssize(postamble);
    return {{known_points(points, std::move(preamble)), data(length),
             known_points(points, std::move(postamble))},
            0,
            length.has_value()};
}

} // namespace gr::mlse
