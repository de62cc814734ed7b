// SPDX-License-Identifier: GPL-3.0-or-later
// Sends QPSK through a channel with a deep notch, and detects it with a kernel and no flowgraph.
#include <gnuradio/mlse/kernel/known_channel.h>

#include <algorithm>
#include <iostream>
#include <random>

using gr::mlse::sample;

namespace
{

std::vector<sample> transmit(const std::vector<std::uint8_t>& data,
                             const gr::mlse::known_channel_config& link, std::mt19937& random)
{
    std::normal_distribution<float> noise(0, 0.2F); // Es/N0 is 14 dB.
    std::vector<sample> samples(data.size());
    for (std::size_t n = 0; n < data.size(); ++n) {
        samples[n] = {noise(random), noise(random)};
        for (std::size_t lag = 0; lag < link.taps.size() && lag <= n; ++lag)
            samples[n] += link.taps[lag] * link.constellation[data[n - lag]];
    }
    return samples;
}

} // namespace

int main()
{
    gr::mlse::known_channel_config link;
    link.constellation = {{-1, -1}, {1, -1}, {-1, 1}, {1, 1}};
    link.taps = {0.407F, 0.815F, 0.407F};

    std::mt19937 random(1);
    std::vector<std::uint8_t> data(100'000);
    std::ranges::generate(data, [&] { return random() % 4; });
    const std::vector<sample> samples = transmit(data, link, random);

    // The samples may come in pieces of any size. Clearing what was read keeps the memory flat.
    const auto equalizer = gr::mlse::make_known_channel(link);
    gr::mlse::output decided;
    std::size_t checked = 0, errors = 0;
    const auto check = [&] {
        for (const std::uint8_t index : decided.items<std::uint8_t>())
            errors += index != data.at(checked++);
        decided.clear();
    };
    for (std::size_t first = 0; first < samples.size(); first += 1000) {
        equalizer->push(std::span(samples).subspan(first, 1000), decided);
        check();
    }
    equalizer->finish(decided);
    check();

    std::cout << errors << " errors in " << checked << " symbols\n";
    return checked == data.size() && errors < data.size() / 1000 ? 0 : 1;
}
