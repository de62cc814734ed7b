// SPDX-License-Identifier: GPL-3.0-or-later
// What every receiver does with its stream: conditioning, gaps, retuning and hints, and the rule
// that each step first waits for all the samples that it will read.
#pragma once

#include "kernels/receiver/hint_queue.h"
#include "sync/conditioner.h"
#include "sync/sampler.h"

namespace gr::mlse
{

class stream_receiver : public kernel
{
public:
    explicit stream_receiver(signal_model signal);

    void push(std::span<const sample> in, output& out) final;
    void finish(output& out) final;
    void set(std::string_view name, const value& given) override;

protected:
    /// Takes steps until one lacks its samples.
    virtual void run(output& out) = 0;
    /// All steps have been taken, and the next sample will be `d_origin` of the input. With
    /// `finished`, it also starts a new stream.
    virtual void start_afresh(bool finished, output& out) = 0;
    /// The carrier offset of the frame that is being received, if one is.
    virtual std::optional<double> offset() const = 0;

    /// Returns whether the stream has come this far, and if so lets a step read up to there.
    bool wait_for(std::int64_t position);
    /// The end of the stream, if the present step reads past it.
    std::optional<std::int64_t> stream_end() const;
    /// The end of the stream, if it has come and a search must stop there.
    std::optional<std::int64_t> search_horizon() const;
    double to_input(std::int64_t position) const
    {
        return double(d_origin) + double(position) * d_signal.input_ratio;
    }

    signal_model d_signal;
    std::vector<antenna_stream> d_streams; ///< One for each antenna.
    sampler d_source;
    hint_queue d_hints;
    std::int64_t d_origin = 0; ///< Input samples before the last gap.
    double d_carrier;          ///< That of the next sample.

private:
    void condition(std::span<const sample> in);
    void add_hint(bool merges);
    void retune(double carrier);
    void flush(bool finished, output& out);

    std::vector<conditioner> d_conditioners;
    std::vector<sample> d_antenna;
    std::int64_t d_pushed = 0; ///< Input samples since the last gap.
    bool d_over = false;       ///< No more samples will come.
    bool d_gap = false;        ///< The next sample starts afresh.
};

} // namespace gr::mlse
