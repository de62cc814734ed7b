// SPDX-License-Identifier: GPL-3.0-or-later
// How a kernel gives its equalized symbols beside its items.
#pragma once

namespace gr::mlse
{

/// A kernel whose layout has this port also has a setting of this name, which starts false. While
/// it is true, the payload's equalized symbols leave on the port. Each message's details are
/// "first" and "spacing", as in a `placement`, and "starts_frame".
inline constexpr const char* equalized_port = "equalized";

} // namespace gr::mlse
