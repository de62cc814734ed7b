// SPDX-License-Identifier: GPL-3.0-or-later
// What all of a kernel's streams share.
#pragma once

#include "core/symbol_writer.h"
#include "kernels/volterra/sequence_search.h"
#include "kernels/volterra/training/trainer.h"

#include <gnuradio/mlse/kernel/volterra_dfe.h>

namespace gr::mlse::volterra
{

/// What the kernel works out once from its configuration, for all its streams.
struct setup {
    /// Throws std::invalid_argument.
    explicit setup(volterra_config given);

    volterra_config config;
    symbol_writer writer;
    unit_constellation constellation; ///< All else here is on its unit scale.
    std::vector<sample> training;
    std::optional<sync_word> known;
    model_spec spec;
    std::unique_ptr<sequence_search> search; ///< None if the detector is "dfe".
    bool training_is_points = false;         ///< If not, no detector can search it.
};

} // namespace gr::mlse::volterra
