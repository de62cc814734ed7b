// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/bundles.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

namespace gr::mlse::volterra
{
namespace
{

/// The shuffle that picks a window's first sample.
constexpr std::int32_t first_sample = 0x03020100;

struct member {
    std::size_t index;
    term product;
};

/// Terms that share a vector, and the range of lags that each of their factors covers.
struct group {
    std::vector<member> members;
    std::array<int, 3> newest{}, oldest{};

    bool admit(const member& next, int window)
    {
        auto low = newest, high = oldest;
        for (int i = 0; i < next.product.order; ++i) {
            const int lag = next.product.factors[i].lag;
            low[i] = members.empty() ? lag : std::min(low[i], lag);
            high[i] = members.empty() ? lag : std::max(high[i], lag);
            if (high[i] - low[i] >= window)
                return false;
        }
        newest = low;
        oldest = high;
        members.push_back(next);
        return true;
    }

    bool admit_in_any_order(member next, int window)
    {
        const auto first = next.product.factors.begin();
        do {
            if (admit(next, window))
                return true;
        } while (std::next_permutation(first, first + std::min(next.product.order, 3)));
        return false;
    }
};

std::vector<group> first_fit(std::vector<member> members, int lanes)
{
    for (member& each : members) {
        auto& factors = each.product.factors;
        std::partial_sort(factors.begin(), factors.begin() + each.product.order,
                          factors.begin() + each.product.order);
    }
    std::ranges::sort(members, {}, &member::product);
    const int window = members[0].product.order > 1 ? std::min(lanes, 4) : lanes;
    std::vector<group> groups;
    for (const member& next : members) {
        auto home = groups.begin();
        while (home != groups.end() &&
               (std::ssize(home->members) == lanes || !home->admit_in_any_order(next, window)))
            ++home;
        if (home == groups.end())
            groups.emplace_back().admit(next, window);
    }
    return groups;
}

bundle seat_group(const group& terms, source signal, int vector, std::vector<packing::seat>& seats)
{
    const int order = terms.members[0].product.order;
    const float scale = std::sqrt(step_sizes[order]);
    bundle packed;
    packed.vector = vector;
    for (auto& shuffle : packed.bytes) // An empty lane must still get a number, not stray bytes.
        shuffle.fill(first_sample);
    for (int i = 0; i < 3; ++i)
        packed.offsets[i] = order == 0 ? scratch::ones : scratch::origin(signal) - terms.oldest[i];
    int next_lane = 0;
    for (const auto& [index, product] : terms.members) {
        const int lane = order == 1 ? terms.oldest[0] - product.factors[0].lag : next_lane++;
        seats[index] = {vector, lane, scale};
        packed.real_scale[lane] = scale;
        packed.imaginary_scale[lane] = product.factors[0].conjugate ? -scale : scale;
        for (int i = 0; i < order && order > 1; ++i) {
            const auto [lag, conjugate] = product.factors[i];
            packed.bytes[i][lane] = first_sample + 0x04040404 * (terms.oldest[i] - lag);
            if (i > 0)
                packed.signs[i - 1][lane] = conjugate ? -0.F : 0.F;
        }
    }
    return packed;
}

} // namespace

packing pack(const std::vector<term>& terms, int lanes)
{
    // A linear term's lane is fixed by its lag, so a sample and its conjugate cannot share a
    // vector.
    std::map<std::tuple<frame, source, int, bool>, std::vector<member>> kinds;
    for (std::size_t i = 0; i < terms.size(); ++i) {
        const term& t = terms[i];
        kinds[{t.rotated_by(), t.stream(), t.order, t.order == 1 && t.factors[0].conjugate}]
            .push_back({i, t});
    }
    packing packed;
    packed.seats.resize(terms.size());
    int vectors = 0;
    for (const auto& [kind, members] : kinds) {
        const auto [rotated_by, signal, order, conjugate] = kind;
        auto& side = signal == source::decided ? packed.feedback : packed.forward;
        for (const group& each : first_fit(members, lanes))
            side[std::max(order, 1) - 1].push_back(
                seat_group(each, signal, vectors++, packed.seats));
        std::fill(packed.frame_starts.begin() + rotated_by + 1, packed.frame_starts.end(), vectors);
        packed.derotates = packed.derotates || (signal == source::derotated && order > 0);
    }
    return packed;
}

} // namespace gr::mlse::volterra
