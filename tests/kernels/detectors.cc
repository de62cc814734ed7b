// SPDX-License-Identifier: GPL-3.0-or-later
// Each detector on one window, against the textbook searches.
#include "trellis/detector.h"

#include "reference.h"
#include "targets.h"

#include <algorithm>
#include <bit>
#include <numeric>

using namespace gr::mlse;

namespace
{

struct shape {
    samples points;
    unsigned memory;
    double snr_db; ///< Low enough for many errors.
};

burst send(const shape& link, std::size_t symbols)
{
    source random(symbols + link.memory);
    burst made{link.points,
               random.channel(link.memory),
               random.data(symbols, link.points.size()),
               {},
               float(std::pow(10, -link.snr_db / 10))};
    made.received = convolve(modulate(made.points, made.sent), made.taps);
    random.add_noise(made.received, link.snr_db);
    return made;
}

/// out[n] = sum_l conj(taps[l]) in[n + l]
samples matched(const samples& taps, const samples& in)
{
    samples out(in.size());
    for (std::size_t n = 0; n < in.size(); ++n)
        for (std::size_t lag = 0; lag < taps.size() && n + lag < in.size(); ++lag)
            out[n] += std::conj(taps[lag]) * in[n + lag];
    return out;
}

detector_options named(const char* name, std::optional<unsigned> states = {}, unsigned paths = 8)
{
    detector_options options;
    options.name = name;
    options.states = states;
    options.paths = paths;
    return options;
}

decisions detect(const detector_options& options, const burst& given, bool soft = false)
{
    detector_task task;
    task.points = given.points;
    task.labels.resize(given.points.size());
    std::iota(task.labels.begin(), task.labels.end(), 0);
    task.soft = soft;
    const auto search = make_detector(options, task);

    const bool whitened = search->form() == observation::whitened;
    channel_model model{whitened ? given.taps : matched(given.taps, given.taps), 0, given.noise};
    const samples input = whitened ? given.received : matched(given.taps, given.received);
    search->check_memory(model.memory());
    search->set_channel(model);
    detector_window window;
    window.symbols = given.sent.size();
    window.samples = input;
    window.terminated = true;
    decisions out;
    search->detect(window, out);
    return out;
}

std::string describe(const burst& given)
{
    return std::to_string(given.points.size()) + " points, " + std::to_string(given.taps.size()) +
           " taps, " + std::to_string(given.sent.size()) + " symbols";
}

/// `slack` is in nats per symbol, for rounding.
void check_most_likely(const detector_options& options, const burst& given, double slack)
{
    INFO(options.name, ", ", describe(given));
    const double least = least_residue(given);
    on_each_target([&](const std::string&) {
        const double excess =
            (residue(given, detect(options, given).symbols) - least) / given.noise;
        CHECK(std::abs(excess) < 0.01 + slack * double(given.sent.size()));
    });
}

const samples bpsk = psk(2), qpsk = square_qam(4), qam = square_qam(16);

} // namespace

TEST_CASE("the Viterbi finds the most likely sequence")
{
    const std::vector<shape> links{
        {bpsk, 0, 2},   {bpsk, 1, 2},   {bpsk, 2, 2},   {bpsk, 3, 2},      {bpsk, 4, 2},
        {bpsk, 5, 2},   {bpsk, 7, 2},   {qpsk, 0, 5},   {qpsk, 1, 5},      {qpsk, 2, 5},
        {qpsk, 3, 5},   {qpsk, 4, 5},   {psk(3), 3, 4}, {psk(2, 1), 4, 2}, {psk(7), 2, 9},
        {psk(8), 1, 9}, {psk(8), 2, 9}, {qam, 1, 12},   {qam, 2, 12},      {square_qam(64), 1, 18}};
    for (const shape& link : links) {
        // Long windows are cut into sub-blocks, one to a lane, and may take 16-bit metrics.
        const auto moves = std::size_t(std::pow(link.points.size(), link.memory + 1));
        const std::size_t longest = std::clamp<std::size_t>(4'000'000 / moves, 400, 17'001);
        for (const std::size_t symbols : {1UL, 5UL, 149UL, longest / 6, longest})
            check_most_likely(named("viterbi"), send(link, symbols), 1e-4);
    }
}

TEST_CASE("with nothing reduced, the reduced searches find it too")
{
    for (const shape& link : std::vector<shape>{{bpsk, 1, 2},
                                                {bpsk, 5, 2},
                                                {psk(3), 2, 4},
                                                {qpsk, 2, 5},
                                                {psk(8), 2, 9},
                                                {qam, 1, 12}})
        for (const std::size_t symbols : {1, 6, 700}) {
            check_most_likely(named("rsse", 256), send(link, symbols), 1e-5);
            check_most_likely(named("m_algorithm", {}, 256), send(link, symbols), 1e-5);
        }
}

TEST_CASE("LLRs are those of the forward-backward algorithm")
{
    for (const shape& link :
         std::vector<shape>{{bpsk, 0, 2}, {bpsk, 4, 2}, {qpsk, 2, 5}, {psk(8), 1, 9}, {qam, 1, 12}})
        for (const std::size_t symbols : {3, 200, 3001}) {
            const burst given = send(link, symbols);
            INFO(describe(given));
            const std::vector<double> expected = bit_llrs(given);
            on_each_target([&](const std::string&) {
                const std::vector<float> llrs = detect(named("viterbi"), given, true).llrs;
                REQUIRE(llrs.size() == expected.size());
                std::size_t off = 0;
                for (std::size_t k = 0; k < llrs.size(); ++k)
                    off += !(std::abs(llrs[k] - expected[k]) < 0.02);
                CHECK(off <= llrs.size() / 500); // Where two lanes meet.
            });
        }
}

TEST_CASE("the reduced searches keep the textbook's survivors")
{
    for (const shape& link : std::vector<shape>{
             {bpsk, 9, 2}, {qpsk, 6, 5}, {psk(8), 4, 10}, {qam, 5, 13}, {square_qam(64), 3, 25}}) {
        const burst given = send(link, 600);
        INFO(describe(given));
        const auto compare = [&](const detector_options& options, const indices& expected) {
            INFO(options.name, ", ", options.paths.value_or(0), " paths, ",
                 options.partition.size(), " deep");
            on_each_target([&](const std::string&) {
                CHECK(differences(detect(options, given).symbols, expected) <= 6);
            });
        };
        for (const unsigned paths : {1, 3, 8, 16, 21})
            compare(named("m_algorithm", {}, paths), survivor_search(given, link.memory, paths));

        CHECK(differences(survivor_search(given, 0, 1), given.sent) > 12);
        const int bits = std::countr_zero(link.points.size());
        compare(named("rsse", 1), survivor_search(given, 0, 1));
        for (int depth = 1; depth * bits <= 5; ++depth) {
            detector_options options = named("rsse");
            options.partition.assign(depth, bits);
            compare(options, survivor_search(given, depth, 32));
        }
    }
}

TEST_CASE("the reduced searches' fast paths decide as their general ones")
{
    detector_options square = named("rsse"), deeper = square;
    square.partition.assign(4, 1);
    deeper.partition.assign(6, 1);
    for (const shape& link : std::vector<shape>{{psk(8), 3, 13}, {qam, 7, 16}, {qam, 11, 17}}) {
        const burst given = send(link, 2503);
        INFO(describe(given));
        // Equal priors and a list of pins turn the fast paths off, all but that of a DFE.
        const auto decide = [&](const detector_options& options, bool general) {
            detector_task task;
            task.points = given.points;
            task.log_priors.resize(general ? given.points.size() : 0);
            const auto search = make_detector(options, task);
            search->set_channel({given.taps, 0, given.noise});
            const std::vector<std::int16_t> no_pins(general ? given.sent.size() : 0, -1);
            detector_window window;
            window.symbols = given.sent.size();
            window.samples = given.received;
            window.pins = no_pins;
            decisions out;
            search->detect(window, out);
            return out.symbols;
        };
        for (const detector_options& options : {named("rsse", 4), square, deeper, named("efdfa")}) {
            INFO(options.name, ", ", options.partition.size(), " deep");
            on_each_target([&](const std::string&) {
                const indices expected = decide(options, true);
                const auto errors = differences(expected, given.sent);
                CHECK(errors > 12);
                // Square QAM rounds its taps, which turns a few near ties.
                const bool rounds = !options.partition.empty();
                CHECK(differences(decide(options, false), expected) <= (rounds ? errors / 10 : 6));
            });
        }
    }
}
