// SPDX-License-Identifier: GPL-3.0-or-later
#include "scenes.h"

#include <gnuradio/mlse/kernel/asa.h>
#include <gnuradio/mlse/kernel/known_channel.h>
#include <gnuradio/mlse/kernel/receiver.h>
#include <gnuradio/mlse/kernel/volterra_dfe.h>

using namespace gr::mlse;

namespace
{

const samples proakis_b{0.407F, 0.815F, 0.407F};
const samples two_ray = with_unit_energy({1, {0.3F, 0.4F}});

/// Changes a scene's usual settings, before its signal is made.
template <class Config>
using adjustment = std::function<void(Config&)>;

scene known(const char* name, double snr_db, double error_rate,
            const adjustment<known_channel_config>& adjust)
{
    known_channel_config config;
    config.constellation = square_qam(4);
    config.taps = proakis_b;
    adjust(config);
    source random(1);
    const indices data =
        random.data(9000, config.code ? config.code->inputs : config.constellation.size());
    const indices sent = config.code ? encode(*config.code, data) : data;
    samples input = convolve(modulate(config.constellation, sent), config.taps, config.sps);
    input.resize(sent.size() * config.sps);
    random.add_noise(input, snr_db);
    return {
        name,      [=] { return make_known_channel(config); }, config.constellation, input, data,
        error_rate};
}

scene reduced(
    const char* name, const char* detector, unsigned size, double snr_db, double error_rate,
    const adjustment<known_channel_config>& adjust = [](auto&) {})
{
    return known(name, snr_db, error_rate, [&](known_channel_config& config) {
        config.constellation = size == 8 ? psk(size) : square_qam(size);
        config.taps = source(2).channel(7);
        config.detector.name = detector;
        adjust(config);
    });
}

scene received(const char* name, double snr_db, double error_rate,
               const adjustment<receiver_config>& adjust)
{
    receiver_config config;
    config.constellation = square_qam(4);
    config.payload_length = 1000;
    adjust(config);
    source random(3);
    config.training_sequence =
        modulate(config.constellation, random.data(128, config.constellation.size()));
    samples symbols(100);
    indices data;
    for (int frame = 0; frame < 5; ++frame) {
        const indices payload = random.data(*config.payload_length, config.constellation.size());
        data.insert(data.end(), payload.begin(), payload.end());
        for (const samples& part :
             {config.training_sequence, modulate(config.constellation, payload), samples(60)})
            symbols.insert(symbols.end(), part.begin(), part.end());
    }
    samples input = convolve(symbols, config.constellation.size() > 4 ? two_ray : proakis_b);
    if (config.sps > 1)
        input = convolve(input, root_raised_cosine(), 2);
    if (config.sps == 4)
        input = convolve(input, {0.35F, 0.7F, 0.35F}, 2);
    shift(input, 0.003 / config.sps);
    random.add_noise(input, snr_db);
    return {name,      [=] { return make_receiver(config); }, config.constellation, input, data,
            error_rate};
}

scene faded(const char* name, double snr_db, double error_rate,
            const adjustment<asa_config>& adjust)
{
    asa_config config;
    config.constellation = psk(4);
    config.doppler = 0.01;
    config.snr_db = snr_db;
    adjust(config);
    source random(4);
    const indices steps = random.data(5000, 4);
    indices phases;
    for (const unsigned step : steps)
        phases.push_back(phases.empty() ? 0 : (phases.back() + step) % 4);
    samples input(steps.size() * config.antennas);
    for (unsigned antenna = 0; antenna < config.antennas; ++antenna) {
        samples signal = modulate(config.constellation, phases);
        random.fade(signal, 0.01);
        for (std::size_t n = 0; n < signal.size(); ++n)
            input[n * config.antennas + antenna] = signal[n];
    }
    random.add_noise(input, snr_db);
    return {
        name,      [=] { return make_asa_detector(config); }, config.constellation, input, steps,
        error_rate};
}

/// 16QAM through an amplifier that compresses too much for any linear equalizer.
scene amplified(const char* name, double error_rate, const adjustment<volterra_config>& adjust)
{
    volterra_config config;
    config.constellation = square_qam(16);
    config.terms = "x[-2], x[-1], x[0], x[1], x[2], d[1], d[2], x[0] x[0] x*[0], d[1] d[1] d*[1]";
    config.max_terms = 0;
    adjust(config);
    source random(5);
    const indices data = random.data(9000, 16);
    samples input = modulate(config.constellation, data);
    config.training_sequence.assign(input.begin(), input.begin() + 1500);
    for (sample& value : input)
        value *= 1.0F - sample(0.06F, 0.15F) * std::norm(value);
    input = convolve(input, {1, {0.1F, 0.2F}});
    input.resize(data.size());
    random.add_noise(input, 20);
    return {name,      [=] { return make_volterra_dfe(config); }, config.constellation, input, data,
            error_rate};
}

void soft(known_channel_config& config) { config.format.kind = output_kind::llr; }
void coded(known_channel_config& config) { config.code = four_state_code(); }

} // namespace

const std::vector<scene>& scenes()
{
    const auto as_is = [](auto&) {};
    static const std::vector<scene> all{
        known("viterbi", 11, 0.018, as_is),
        known("viterbi, short delay", 11, 0.018, [](auto& c) { c.max_delay = 256; }),
        known("viterbi, 2 samples per symbol", 11, 0.019,
              [](auto& c) { c.taps = convolve(proakis_b, root_raised_cosine(), c.sps = 2); }),
        known("viterbi, shortened", 10, 0.017,
              [](auto& c) {
                  c.taps = source(2).channel(7);
                  c.memory = 2;
              }),
        known("viterbi, coded", 5, 0.006, coded),
        known("viterbi, LLRs", 11, 0.018, soft),
        known("viterbi, coded LLRs", 5, 0.006,
              [](auto& c) {
                  coded(c);
                  soft(c);
              }),
        reduced("rsse, QPSK", "rsse", 4, 9, 0.038),
        reduced("rsse, 8PSK", "rsse", 8, 14, 0.036),
        reduced("rsse, 16QAM", "rsse", 16, 16, 0.12),
        reduced("rsse, 64QAM", "rsse", 64, 22, 0.25, [](auto& c) { c.detector.states = 64; }),
        reduced("rsse, coded", "rsse", 4, 4, 0.012, coded),
        reduced("efdfa, QPSK", "efdfa", 4, 9, 0.047),
        reduced("efdfa, 8PSK", "efdfa", 8, 14, 0.071),
        reduced("efdfa, 16QAM", "efdfa", 16, 16, 0.17),
        reduced("efdfa, 4 states", "efdfa", 16, 16, 0.12, [](auto& c) { c.detector.states = 4; }),
        reduced("efdfa, LLRs", "efdfa", 4, 9, 0.041, soft),
        reduced("efdfa, coded", "efdfa", 4, 4, 0.01, coded),
        reduced("m_algorithm, 8PSK", "m_algorithm", 8, 14, 0.037),
        reduced("m_algorithm, 16QAM", "m_algorithm", 16, 16, 0.12),
        reduced("m_algorithm, coded", "m_algorithm", 4, 4, 0.01, coded),
        received("receiver", 12, 0.007, as_is),
        received("receiver, 1 sample per symbol", 12, 0.011, [](auto& c) { c.sps = 1; }),
        received("receiver, short bursts at 4 samples per symbol", 12, 0.015,
                 [](auto& c) {
                     c.sps = 4;
                     c.payload_length = 60;
                 }),
        received("receiver, LMS", 12, 0.008, [](auto& c) { c.tracking = tracking_method::lms; }),
        received("receiver, LLRs", 12, 0.007, [](auto& c) { c.format.kind = output_kind::llr; }),
        received("receiver, 16QAM", 16, 0.019, [](auto& c) { c.constellation = square_qam(16); }),
        faded("asa", 22, 0.013, as_is),
        faded("asa, the paper's pruning", 22, 0.015,
              [](auto& c) { c.pruning = pruning_rule::asa; }),
        faded("asa, no pruning", 22, 0.012, [](auto& c) { c.pruning = pruning_rule::none; }),
        faded("asa, 2 antennas", 14, 0.005, [](auto& c) { c.antennas = 2; }),
        faded("asa, blind", 22, 0.013, [](auto& c) { c.doppler = c.snr_db = std::nullopt; }),
        amplified("volterra", 0.004, as_is),
        amplified("volterra, LMS", 0.005, [](auto& c) { c.algorithm = volterra_algorithm::lms; }),
        amplified("volterra, RLS", 0.004, [](auto& c) { c.algorithm = volterra_algorithm::rls; }),
        amplified("volterra, selected terms", 0.003,
                  [](auto& c) {
                      c.terms = "x[-2], x[-1], x[0], x[1], x[2], d[1], d[2]";
                      c.max_terms = 8;
                      c.format.kind = output_kind::equalized;
                  }),
    };
    return all;
}

output run(kernel& engine, const samples& input, unsigned longest)
{
    source random(longest);
    output out;
    for (std::span<const sample> rest = input; !rest.empty();) {
        const std::size_t drawn = (longest ? random.below(longest + 1) : rest.size());
        const std::size_t length = std::min(rest.size(), drawn * engine.layout().inputs);
        engine.push(rest.first(length), out);
        rest = rest.subspan(length);
    }
    engine.finish(out);
    return out;
}
