// SPDX-License-Identifier: GPL-3.0-or-later
// The recent part of a sequence, addressed by each item's index in the whole.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

namespace gr::mlse
{

template <class T>
class sliding_vector
{
public:
    explicit sliding_vector(std::int64_t first = 0) : d_origin(first) {}

    std::int64_t first() const { return d_origin; }
    std::int64_t end() const { return d_origin + std::ssize(d_items); }

    T& operator[](std::int64_t index) { return d_items[index - d_origin]; }
    const T& operator[](std::int64_t index) const { return d_items[index - d_origin]; }
    std::span<const T> range(std::int64_t first, std::int64_t end) const
    {
        return std::span(d_items).subspan(first - d_origin, end - first);
    }

    void reserve(std::size_t count) { d_items.reserve(count); }
    void push_back(const T& item) { d_items.push_back(item); }
    T& emplace_back() { return d_items.emplace_back(); }
    void end_at(std::int64_t index) { d_items.resize(std::max<std::int64_t>(index - d_origin, 0)); }
    void extend_to(std::int64_t index) { end_at(std::max(index, end())); }

    /// It may keep them a while longer.
    void forget_before(std::int64_t index)
    {
        const std::int64_t old = std::min(index, end()) - d_origin;
        if (2 * old > std::ssize(d_items) + 4096) {
            d_items.erase(d_items.begin(), d_items.begin() + old);
            d_origin += old;
        }
    }

    void clear()
    {
        d_items.clear();
        d_origin = 0;
    }

private:
    std::vector<T> d_items;
    std::int64_t d_origin;
};

} // namespace gr::mlse
