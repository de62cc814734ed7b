// SPDX-License-Identifier: GPL-3.0-or-later
// A frame of QPSK with known impairments, and the stream from which the receiver's parts read it.
#pragma once

#include "sync/sampler.h"
#include "sync/signal_model.h"

#include "signals.h"

#include <algorithm>
#include <numbers>

struct receiver_bench {
    static constexpr std::int64_t lead = 400; ///< Samples before the frame's pulses.

    receiver_bench(unsigned seed, std::size_t training, std::optional<std::size_t> payload,
                   std::optional<double> max_cfo = {})
        : random(seed), signal(configured(training, payload, max_cfo), false),
          input(signal, {&stream, 1})
    {
    }

    /// The training, and then these data, at two samples per symbol.
    samples frame(const indices& data, const samples& channel = {1.F}) const
    {
        samples symbols = signal.config.training_sequence;
        std::ranges::copy(modulate(signal.config.constellation, data), std::back_inserter(symbols));
        return convolve(convolve(symbols, channel), root_raised_cosine(), 2);
    }

    /// Makes the stream of these pulses with silence about them, an offset in cycles per symbol,
    /// and noise.
    void send(const samples& pulses, double cfo, double snr_db)
    {
        samples air(lead);
        air.insert(air.end(), pulses.begin(), pulses.end());
        air.resize(air.size() + 4000);
        shift(air, cfo / 2);
        random.add_noise(air, snr_db);
        stream.clear();
        std::ranges::copy(air, stream.extend(air.size()));
        input.stop_at(0);
        input.stop_at(input.end());
    }

    /// Where the first training symbol peaks.
    static std::int64_t start() { return lead + std::ssize(root_raised_cosine()) / 2; }

    gr::mlse::receiver_config configured(std::size_t training, std::optional<std::size_t> payload,
                                         std::optional<double> max_cfo)
    {
        gr::mlse::receiver_config config;
        config.constellation = square_qam(4);
        config.training_sequence = modulate(config.constellation, random.data(training, 4));
        config.payload_length = payload;
        config.max_cfo = max_cfo;
        return config;
    }

    source random;
    gr::mlse::signal_model signal;
    gr::mlse::antenna_stream stream;
    gr::mlse::sampler input;
};
