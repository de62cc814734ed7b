// SPDX-License-Identifier: GPL-3.0-or-later
// The commonest reduced search, made fast: square QAM, with one bit of each symbol in the state.
#pragma once

#include "trellis/trellis.h"

namespace gr::mlse
{

/// Decides as the general search does. Rounding finds the best point of a subset, so its time does
/// not grow with the constellation.
class square_qam_search
{
public:
    virtual ~square_qam_search() = default;

    /// Returns false if it cannot search this trellis on this channel.
    virtual bool set_channel(const channel_model& model, const partition& depths) = 0;

    /// Writes the index of each point. The window must have no pins or priors.
    virtual void run(const detector_window& window, std::vector<std::uint8_t>& symbols) = 0;
};

/// Gives nothing unless the task is uncoded, equally likely points of a square grid.
std::unique_ptr<square_qam_search> make_square_qam_search(const detector_task& task);

} // namespace gr::mlse
