// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/snapshot.h"

#include "core/check.h"

#include <sstream>
#include <utility>

namespace gr::mlse::volterra
{

std::string to_string(const snapshot& state, int rate)
{
    std::ostringstream text;
    text.imbue(std::locale::classic());
    text.precision(9);
    const char* separator = "";
    for (const term& product : state.equalizer.terms)
        text << std::exchange(separator, ",") << to_string(product, rate);
    const auto [offset, gain] = state.input_level;
    text << ';' << gain << ' ' << offset.real() << ' ' << offset.imag() << ' '
         << std::remainder(state.loop.phase, two_pi) << ' ' << state.loop.frequency << ' '
         << state.loop.gain;
    for (const sample weight : state.equalizer.weights)
        text << ' ' << weight.real() << ' ' << weight.imag();
    return text.str();
}

snapshot parse_snapshot(std::string_view text, int rate)
{
    const std::size_t middle = text.find(';');
    require(middle != std::string_view::npos, "weights must be those of a Volterra equalizer");
    snapshot state{{parse_terms(text.substr(0, middle), rate), {}}, {}, {}};
    std::istringstream rest{std::string(text.substr(middle + 1))};
    rest.imbue(std::locale::classic());
    std::vector<float> numbers;
    for (float number = 0; rest >> number;)
        numbers.push_back(number);
    constexpr std::size_t header = 6;
    require(rest.eof() && numbers.size() == header + 2 * state.equalizer.terms.size(),
            "weights must hold one finite value for each term");
    state.input_level = {{numbers[1], numbers[2]}, numbers[0]};
    state.loop = {numbers[3], numbers[4], numbers[5]};
    require(state.input_level.gain > 0, "the input gain in weights must be positive");
    check_range(state.loop.gain, 0, 1, "the phase gain in weights");
    for (std::size_t i = header; i < numbers.size(); i += 2) {
        state.equalizer.weights.emplace_back(numbers[i], numbers[i + 1]);
        check_range(std::abs(state.equalizer.weights.back()), 0, 1e9,
                    "the size of each of the weights");
    }
    return state;
}

} // namespace gr::mlse::volterra
