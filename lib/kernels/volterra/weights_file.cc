// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/weights_file.h"

#include "core/check.h"

#include <nlohmann/json.hpp>

#include <fstream>

namespace gr::mlse::volterra
{
namespace
{

using json = nlohmann::ordered_json;

constexpr const char* file_format = "gr-mlse volterra weights";
constexpr int file_version = 1;
constexpr std::size_t largest_file = std::size_t(4) << 20U;
/// Weights suit a rate and a carrier that differ from theirs by up to this part.
constexpr double tolerance = 1e-3;
/// Larger weights could overflow the sum.
constexpr double largest_weight = 1e9;

/// The file nests three deep. A term is five tokens: its name, two brackets and two numbers.
constexpr int deepest_nesting = 8;
constexpr std::size_t most_tokens = 8 * most_terms;

/// An ordered object copies its values by recursion, and finds a key by a linear search. Without
/// these limits, a file could overflow the stack or take minutes.
json parse_within_limits(std::string_view text)
{
    std::size_t tokens = 0;
    const auto check = [&](int depth, json::parse_event_t /*event*/, const json& /*parsed*/) {
        require(depth <= deepest_nesting && ++tokens <= most_tokens,
                "weights may have 1024 terms, and their JSON may nest 8 deep");
        return true;
    };
    return json::parse(text, check, false);
}

json pair_of(sample value) { return {value.real(), value.imag()}; }

double number(const json& document, const std::string& key)
{
    require(document.contains(key) && document[key].is_number(),
            "weights must give \"" + key + "\" as a number");
    const auto found = document[key].get<double>();
    check_range(found, -3e38, 3e38, "\"" + key + "\" in weights");
    return found;
}

sample complex_number(const json& pair, const std::string& key)
{
    require(pair.is_array() && pair.size() == 2 && pair[0].is_number() && pair[1].is_number(),
            "weights must give \"" + key + "\" as [real, imaginary]");
    return {pair[0].get<float>(), pair[1].get<float>()};
}

void check_signal(const json& document, const std::string& key, double ours)
{
    const double theirs = number(document, key);
    require(std::abs(theirs - ours) <= tolerance * std::max(std::abs(theirs), std::abs(ours)),
            "weights are for " + key + "=" + json(theirs).dump() + ", but " + key + " is " +
                json(ours).dump());
}

model parse_model(const json& weights, int rate)
{
    require(weights.is_object(), "\"weights\" must map each term to [real, imaginary]");
    model equalizer;
    for (const auto& [name, pair] : weights.items()) {
        equalizer.terms.push_back(parse_term(name, rate));
        equalizer.weights.push_back(complex_number(pair, name));
        check_range(std::abs(equalizer.weights.back()), 0, largest_weight,
                    "the size of each of the weights");
    }
    check_terms(equalizer.terms, rate);
    return equalizer;
}

} // namespace

std::string weights_text(const snapshot& state, double sps, signal_format format)
{
    json weights;
    for (std::size_t i = 0; i < state.equalizer.terms.size(); ++i)
        weights[to_string(state.equalizer.terms[i], format.rate)] =
            pair_of(state.equalizer.weights[i]);
    return json{{"format", file_format},
                {"version", file_version},
                {"sps", sps},
                {"carrier", format.carrier},
                {"gain", state.input_level.gain},
                {"phase", std::remainder(state.loop.phase, two_pi)},
                {"cfo", state.loop.frequency / two_pi},
                {"phase_gain", state.loop.gain},
                {"offset", pair_of(state.input_level.offset)},
                {"weights", weights}}
        .dump();
}

snapshot parse_weights(std::string_view text, double sps, signal_format format)
{
    json document = parse_within_limits(text);
    require(document.is_object() && document["format"] == file_format,
            std::string("weights must be JSON that holds \"format\": \"") + file_format + "\"");
    require(document["version"] == file_version,
            "weights must have \"version\": " + std::to_string(file_version));
    check_signal(document, "sps", sps);
    check_signal(document, "carrier", format.carrier);
    snapshot state{parse_model(document["weights"], format.rate),
                   {complex_number(document["offset"], "offset"), float(number(document, "gain"))},
                   {number(document, "phase"), two_pi * number(document, "cfo"),
                    float(number(document, "phase_gain"))}};
    require(state.input_level.gain > 0, "the input gain in weights must be positive");
    check_range(std::abs(state.input_level.offset), 0, 3e38, "the offset in weights");
    check_range(state.loop.gain, 0, 1, "the phase gain in weights");
    return state;
}

std::string text_or_file(const std::string& weights)
{
    if (weights.empty() || weights.find(file_format) != std::string::npos)
        return weights;
    std::ifstream file(weights, std::ios::binary);
    std::string text(largest_file + 1, ' ');
    text.resize(file.read(text.data(), std::ssize(text)).gcount());
    require(!text.empty() && text.size() <= largest_file,
            "weights must be the text of a weights file, or the path of one under 4 MiB, and '" +
                weights.substr(0, 200) + "' is neither");
    return text;
}

} // namespace gr::mlse::volterra
