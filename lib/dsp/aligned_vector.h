// SPDX-License-Identifier: GPL-3.0-or-later
// A std::vector whose storage suits every SIMD target.
#pragma once

#include <new>
#include <vector>

namespace gr::mlse
{

template <class T>
struct cache_line_allocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{64};

    cache_line_allocator() = default;
    template <class U>
    explicit cache_line_allocator(const cache_line_allocator<U>&)
    {
    }

    T* allocate(std::size_t count)
    {
        return static_cast<T*>(::operator new(count * sizeof(T), alignment));
    }
    void deallocate(T* items, std::size_t) { ::operator delete(items, alignment); }
    bool operator==(const cache_line_allocator&) const = default;
};

template <class T>
using aligned_vector = std::vector<T, cache_line_allocator<T>>;

constexpr std::size_t round_up(std::size_t count, std::size_t multiple)
{
    return (count + multiple - 1) / multiple * multiple;
}

} // namespace gr::mlse
