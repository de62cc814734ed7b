// SPDX-License-Identifier: GPL-3.0-or-later
// The two kernels that write samples instead of decisions.
#include "kernels/volterra/telephone_channel.h"
#include <gnuradio/mlse/kernel/known_channel.h>
#include <gnuradio/mlse/kernel/receiver.h>

#include "scenes.h"
#include "targets.h"

#include <algorithm>

using namespace gr::mlse;

TEST_CASE("a Viterbi that follows the front end's taps finds the data")
{
    source random(7);
    receiver_config config;
    config.constellation = square_qam(4);
    config.memory = 2;
    const indices data = random.data(3000, 4);
    const samples symbols = modulate(config.constellation, data);
    config.training_sequence.assign(symbols.begin(), symbols.begin() + 128);
    samples input = convolve(convolve(symbols, {0.407F, 0.815F, 0.407F}), root_raised_cosine(), 2);
    shift(input, 0.002);
    random.add_noise(input, 18);

    on_each_target([&](const std::string&) {
        const output front = run(*make_adaptive_front_end(config), input, 500);
        const samples whitened = items<sample>(front);
        known_channel_config follower;
        follower.constellation = config.constellation;
        follower.taps = {1, 1, 1};
        const auto viterbi = make_known_channel(follower);
        output out;
        std::size_t pushed = 0;
        for (const output::tag& tag : front.tags)
            if (tag.key == "taps") {
                viterbi->push(std::span(whitened).subspan(pushed, tag.item - pushed), out);
                viterbi->set("taps", std::get<value>(tag.content));
                pushed = tag.item;
            }
        viterbi->push(std::span(whitened).subspan(pushed), out);
        viterbi->finish(out);
        REQUIRE(out.bytes.size() >= 2900);
        CHECK(differences(std::span(out.bytes).first(2900), std::span(data).first(2900)) <= 2);
    });
}

TEST_CASE("the telephone channel is a filter, a polynomial and a filter")
{
    constexpr std::size_t length = 21, delay = length - 1;
    source random(8);
    telephone_config config;
    config.quadratic = 0.1F;
    config.cubic = -0.05F;
    config.analytic = true;
    config.noise_shape.resize(length);
    for (std::size_t lag = 0; lag < length; ++lag) {
        config.before.push_back(0.2F * random.gaussian().real());
        config.after.push_back(0.2F * random.gaussian());
    }
    samples input(1001);
    std::ranges::generate(input, [&] { return random.gaussian().real(); });

    samples bent = convolve(input, {config.before.begin(), config.before.end()});
    for (sample& x : bent)
        x += config.quadratic * x * x + config.cubic * x * x * x;
    const samples expected = convolve(bent, config.after);
    on_each_target([&](const std::string&) {
        const samples written = items<sample>(run(*make_telephone_channel(config), input, 97));
        REQUIRE(written.size() == input.size());
        std::size_t off = 0;
        for (std::size_t n = 0; n < written.size(); ++n)
            off += !(std::abs(written[n] - expected[n + delay]) < 1e-4);
        CHECK(off == 0);
    });
}
