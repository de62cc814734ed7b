// SPDX-License-Identifier: GPL-3.0-or-later
// Blind, every symbol is written. Those that no lock reaches back to are written as guesses.
#pragma once

#include "estimate/blind_start.h"
#include "kernels/receiver/frame_finder.h"

namespace gr::mlse
{

class blind_finder final : public frame_finder
{
public:
    blind_finder(const signal_model& signal, sampler& source, frame_writer& writer)
        : d_signal(signal), d_writer(writer), d_start(signal, source)
    {
    }

    void reset() override;
    void resume(double position) override;
    std::optional<std::int64_t> needs(std::optional<std::int64_t> horizon) override;
    std::optional<acquired> step(bool idle, output& out) override;
    void flush(std::int64_t end, output& out) override;
    std::int64_t earliest() const override { return std::int64_t(d_next); }
    std::int64_t delay() const override
    {
        return blind_start::look_back + blind_start::reach + guessed_at_once;
    }

private:
    static constexpr std::int64_t guessed_at_once = 256;

    void write_guesses(std::int64_t count, output& out);

    const signal_model& d_signal;
    frame_writer& d_writer;
    blind_start d_start;
    double d_next = 0;           ///< The position of the next symbol to write.
    std::int64_t d_searched = 0; ///< The end of the last window.
};

} // namespace gr::mlse
