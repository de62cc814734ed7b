// SPDX-License-Identifier: GPL-3.0-or-later
// The detector of Raphaeli and Kaitz's adaptive receiver (2000, section VI).
//
// An RSSE runs forward over a window. From where that ends, EFDFA runs backward over the linear
// equalizer's output, through the conjugate predictor, and its decisions replace the RSSE's.
#pragma once

#include "equalize/window_equalizer.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

class backward_efdfa
{
public:
    /// Null where EFDFA has to run forward: for LLRs, whose bits are the forward code's inputs, and
    /// for a code that is no state machine in reverse.
    static std::unique_ptr<backward_efdfa> make(const signal_model& signal);
    explicit backward_efdfa(const signal_model& signal);

    /// The model's taps are the predictor of the linear equalizer's error.
    void set_channel(const filter_taps& linear, const channel_model& model);

    /// An RSSE on EFDFA's trellis.
    detector& forward_search() { return *d_rsse; }

    /// Replaces what the forward search has `found` in this window. `in` is at the first tap of the
    /// linear equalizer's output for `memory` symbols before the window.
    void revise(const sample* in, const symbol_window& window, const window_context& context,
                decisions& found);

private:
    void reverse_code(const trellis_code& code);
    void size_forward_search();
    void splice(std::size_t symbols, decisions& found) const;

    const signal_model& d_signal;
    trellis_code d_reversed;
    /// For each entry of the reversed code's tables, the forward code's input.
    std::vector<std::uint8_t> d_inputs;
    std::unique_ptr<detector> d_efdfa, d_rsse;
    detector_options d_rsse_options;
    decimating_filter d_linear;
    window_equalizer d_window;

    std::vector<sample> d_forward;  ///< The forward decisions,
    std::vector<unsigned> d_states; ///< and the code's state before each step and after the last.
    std::vector<sample> d_equalized, d_past, d_future; ///< In reverse.
};

} // namespace gr::mlse
