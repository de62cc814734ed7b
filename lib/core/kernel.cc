// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/kernel.h>

#include <algorithm>
#include <stdexcept>

namespace gr::mlse
{

void kernel::push_real(std::span<const float> in, output& out)
{
    constexpr std::size_t piece = 2048; // It stays in the first-level cache.
    std::vector<sample> widened(std::min(piece, in.size()));
    for (std::size_t first = 0; first < in.size(); first += piece) {
        const std::size_t count = std::min(piece, in.size() - first);
        std::copy_n(&in[first], count, widened.begin());
        push(std::span(widened).first(count), out);
    }
}

void kernel::set(std::string_view name, const value& /*given*/)
{
    throw std::invalid_argument("there is no setting named " + std::string(name));
}

} // namespace gr::mlse
