// SPDX-License-Identifier: GPL-3.0-or-later
// What every stream kernel promises, on every scene.
#include "scenes.h"
#include "targets.h"

#include <algorithm>
#include <limits>

using namespace gr::mlse;

namespace
{

/// The index that each symbol of the output stands for, whatever the output's kind.
indices decided(const scene& given, const samples& input)
{
    const auto engine = given.make();
    const output out = run(*engine, input);
    const stream_layout layout = engine->layout();
    if (layout.item == item_type::byte)
        return out.bytes;

    const auto reals = items<float>(out);
    CHECK(std::ranges::all_of(reals, [](float value) { return std::isfinite(value); }));
    indices found;
    if (layout.item == item_type::real) {
        const auto bits = std::size_t(layout.items_per_symbol);
        found.resize(reals.size() / bits);
        for (std::size_t k = 0; k < reals.size(); ++k)
            found[k / bits] = 2 * found[k / bits] + (reals[k] > 0);
        return found;
    }
    for (const sample value : items<sample>(out)) {
        const auto distance = [&](sample point) { return std::norm(point - value); };
        found.push_back(std::ranges::min_element(given.points, {}, distance) -
                        given.points.begin());
    }
    return found;
}

template <class Check>
void on_each_scene(const Check& check)
{
    for (const scene& given : scenes()) {
        INFO(given.name);
        on_each_target([&](const std::string&) { check(given); });
    }
}

} // namespace

TEST_CASE("each kernel finds the data, and about the same on every target")
{
    std::map<std::string, indices> on_best;
    on_each_scene([&](const scene& given) {
        const indices found = decided(given, given.input);
        const double allowed = given.error_rate * double(given.expected.size());
        CHECK(differences(found, given.expected) <= allowed);
        CHECK(differences(found, on_best.try_emplace(given.name, found).first->second) <=
              allowed / 4);
    });
}

TEST_CASE("output does not depend on how the input is split")
{
    on_each_scene([](const scene& given) {
        const auto engine = given.make();
        const output whole = run(*engine, given.input), split = run(*engine, given.input, 97);
        CHECK(differences(whole.bytes, split.bytes) == 0);
        CHECK(
            std::ranges::equal(whole.tags, split.tags, {}, &output::tag::item, &output::tag::item));
    });
}

// Processors differ in the maximum of a NaN, and in what a float out of range converts to.
TEST_CASE("wild samples leave the output finite, and the kernel recovers")
{
    using limits = std::numeric_limits<float>;
    constexpr std::array wild{limits::quiet_NaN(),
                              -limits::quiet_NaN(),
                              limits::signaling_NaN(),
                              limits::infinity(),
                              -limits::infinity(),
                              limits::max(),
                              limits::lowest(),
                              3e9F,
                              -7e4F,
                              limits::denorm_min(),
                              0.0F};
    on_each_scene([&](const scene& given) {
        source random(6);
        samples input = given.input;
        for (std::size_t n = 0; n < 40; ++n)
            input[input.size() / 3 + n * n / 8] = {wild.at(random.below(wild.size())),
                                                   wild.at(random.below(wild.size()))};
        const indices found = decided(given, input);
        const std::size_t tail = given.expected.size() / 3;
        REQUIRE(found.size() >= tail);
        CHECK(differences(std::span(found).last(tail), std::span(given.expected).last(tail)) <=
              2 * given.error_rate * double(tail));

        for (const float value : {wild[0], wild[3], wild[6]})
            CHECK(std::ranges::all_of(decided(given, samples(600, {value, value})),
                                      [&](unsigned index) { return index < given.points.size(); }));
    });
}
