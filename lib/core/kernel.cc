// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/kernel.h>

#include <stdexcept>

namespace gr::mlse
{

void kernel::set(std::string_view name, const value& /*given*/)
{
    throw std::invalid_argument("there is no setting named " + std::string(name));
}

} // namespace gr::mlse
