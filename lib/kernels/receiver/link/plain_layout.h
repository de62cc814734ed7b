// SPDX-License-Identifier: GPL-3.0-or-later
// A layout of one training and one alphabet, with no code, is what the receiver's own arguments
// describe. Its tracker needs no pilots and its lock detector no check, so it takes such frames.
#pragma once

#include <gnuradio/mlse/kernel/receiver.h>

namespace gr::mlse
{

/// Null if the layout is not one.
std::unique_ptr<kernel> make_plain_layout_receiver(const layout_receiver_config& config);

} // namespace gr::mlse
