// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/symbol_tap.h"

#include <utility>

namespace gr::mlse
{

void symbol_tap::begin(bool is_frame)
{
    d_held.clear();
    d_starts_frame = is_frame && open;
}

void symbol_tap::add(std::int64_t index, std::span<const sample> symbols, placement place)
{
    d_first = index - std::ssize(d_held);
    d_place = {place.first - double(d_held.size()) * place.spacing, place.spacing};
    d_held.insert(d_held.end(), symbols.begin(), symbols.end());
}

std::size_t symbol_tap::held_before(std::int64_t index) const
{
    return std::size_t(std::clamp<std::int64_t>(index - d_first, 0, std::ssize(d_held)));
}

void symbol_tap::truncate(std::int64_t index) { d_held.resize(held_before(index)); }

void symbol_tap::release(std::int64_t index, output& out)
{
    const std::size_t count = held_before(index);
    pass(std::span(d_held).first(count), d_place, out);
    d_held.erase(d_held.begin(), d_held.begin() + std::ptrdiff_t(count));
    d_first += std::int64_t(count);
    d_place.first += double(count) * d_place.spacing;
}

void symbol_tap::pass(std::span<const sample> symbols, placement place, output& out)
{
    if (symbols.empty())
        return;
    out.messages.push_back({equalized_port,
                            {{"first", place.first},
                             {"spacing", place.spacing},
                             {"starts_frame", std::exchange(d_starts_frame, false)}},
                            std::vector<sample>(symbols.begin(), symbols.end())});
}

} // namespace gr::mlse
