// SPDX-License-Identifier: GPL-3.0-or-later
// Arithmetic on a detector's channel model, for the callers of any detector.
#pragma once

#include "core/symbol_writer.h"
#include "trellis/detector.h"

namespace gr::mlse
{

/// The matched model with the same cost as a whitened one.
channel_model matched_model(const channel_model& whitened);

/// Matched-filter samples from whitened ones, which must number `z.size() + memory`.
void match(const channel_model& whitened, const sample* y, std::span<sample> z);

/// Takes the symbols just before a window, the latest last, out of its samples. Either form.
void cancel_past(const channel_model& model, std::span<const sample> past,
                 std::span<sample> samples);

/// Takes the symbols just after a window of `symbols` out of its samples.
void cancel_future(const channel_model& model, observation form, std::span<const sample> future,
                   std::size_t symbols, std::span<sample> samples);

/// The `2 * memory + 1` taps that, run over the symbols, cancel them in a matched filter's output.
void cancelling_taps(std::span<const sample> autocorrelation, std::span<sample> out);

/// Each symbol as the matched filter sees it once its decided neighbours are taken away.
void soft_estimates(const channel_model& model, observation form, std::span<const sample> samples,
                    std::span<const sample> decided, std::vector<sample>& out);

/// The state of a code after these inputs.
unsigned state_after(const trellis_code& code, unsigned state,
                     std::span<const std::uint8_t> inputs);

/// Checks the code, if there is one. Indices and LLRs then describe its inputs.
symbol_writer writer_for(const symbol_format& format, const std::vector<sample>& points,
                         const std::optional<trellis_code>& code);

} // namespace gr::mlse
