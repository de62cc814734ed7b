// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/side_information.h"

#include "core/check.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

std::vector<std::int16_t> indices_of(std::span<const sample> symbols,
                                     const unit_constellation& constellation,
                                     const std::string& name)
{
    std::vector<std::int16_t> indices;
    for (const sample symbol : symbols) {
        const sample unit = symbol / constellation.scale;
        indices.push_back(constellation.nearest(unit));
        constexpr float tolerance = 0.01F; // A tenth of the gap, squared.
        if (!(std::norm(unit - constellation.points[indices.back()]) <
              constellation.gap_squared * tolerance))
            throw std::invalid_argument(name +
                                        " must hold points of the constellation, at its scale "
                                        "and not as indices; item " +
                                        std::to_string(indices.size() - 1) + " is not one");
    }
    return indices;
}

} // namespace

frame_format format_of(const known_channel_config& config, const unit_constellation& constellation)
{
    auto preamble = indices_of(config.preamble, constellation, "preamble"),
         postamble = indices_of(config.postamble, constellation, "postamble");
    if (config.frame_length)
        check_range(double(*config.frame_length),
                    std::max(1.0, double(preamble.size() + postamble.size())), 1e15,
                    "frame_length, which counts the preamble and the postamble,");
    return bracketed_format(constellation.points, std::move(preamble), std::move(postamble),
                            config.frame_length);
}

void prior_queue::put(std::int64_t first, std::span<const float> llrs)
{
    require(std::ranges::none_of(llrs, [](float llr) { return std::isnan(llr); }),
            "prior_llrs must not hold NaN");
    std::erase_if(d_pieces, [&](const piece& old) { return old.first == first; });
    constexpr float surest = 1e3F; // Beyond all doubt, but sums of many still resolve in a float.
    d_pieces.push_back({first, {llrs.begin(), llrs.end()}});
    for (float& llr : d_pieces.back().llrs)
        llr = std::clamp(llr, -surest, surest);
}

void prior_queue::forget_before(std::int64_t index)
{
    std::erase_if(d_pieces,
                  [&](const piece& old) { return old.first + std::ssize(old.llrs) <= index; });
}

void prior_queue::restart_from(std::int64_t index)
{
    forget_before(index);
    for (piece& later : d_pieces)
        later.first -= index;
}

std::span<const float> prior_queue::get(std::int64_t first, std::size_t count)
{
    d_window.clear();
    for (const piece& given : d_pieces) {
        const std::int64_t from = std::max(first, given.first);
        const std::int64_t to =
            std::min(first + std::int64_t(count), given.first + std::ssize(given.llrs));
        if (from >= to)
            continue;
        d_window.resize(count);
        std::copy_n(&given.llrs[from - given.first], to - from, &d_window[from - first]);
    }
    return d_window;
}

std::vector<float> log_priors(std::span<const float> priors, std::size_t points)
{
    if (priors.empty())
        return {};
    require(priors.size() == points, "priors must hold a probability for each of the " +
                                         std::to_string(points) + " points, not " +
                                         std::to_string(priors.size()));
    const float most = std::ranges::max(priors);
    require(most > 0 &&
                std::ranges::all_of(priors, [](float p) { return std::isfinite(p) && p >= 0; }),
            "priors must be finite, not negative and not all zero");
    std::vector<float> logs;
    for (const float p : priors)
        logs.push_back(p > 0 ? std::log(p) - std::log(most) : -1e9F);
    return logs;
}

} // namespace gr::mlse
