// SPDX-License-Identifier: GPL-3.0-or-later
// A term of the equalizer's sum, and its written form.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace gr::mlse::volterra
{

/// No factor lies further than this from the cursor, in symbols.
constexpr int max_lag = 128;
constexpr std::size_t most_terms = 1024;

/// What a term multiplies: the letters r, x and d of the written form.
enum class source : std::uint8_t { received, derotated, decided };

/// What rotates a product to baseband, for a carrier of W radians per symbol and a tracked phase p.
enum frame : std::uint8_t {
    tracked,  ///< exp(-j (W n + p))
    mirrored, ///< exp(-j (W n - p))
    nominal,  ///< exp(-j W n)
    frame_count
};

struct factor {
    int lag = 0; ///< Into the past: working samples for the input, symbols for decisions.
    bool conjugate = false;
    auto operator<=>(const factor&) const = default;
};

struct term {
    source from = source::derotated;
    int order = 0; ///< The number of factors. With none, the term is a constant.
    std::array<factor, 3> factors{};
    auto operator<=>(const term&) const = default;

    /// The multiple of the carrier at which the product lies.
    int harmonic() const;
    frame rotated_by() const;
    /// The signal that its factors are read from. Where derotating the factors comes to the same
    /// as rotating their product, that is the input as received.
    source stream() const;
};

/// Puts the factors in a fixed order, so that equal products compare equal.
term make_term(source from, std::vector<factor> factors);

/// `rate` is the number of working samples per symbol, 1 or 2. Throws std::invalid_argument.
term parse_term(std::string_view text, int rate);
/// Throws std::invalid_argument unless they are distinct, not too many, and read the input.
void check_terms(const std::vector<term>& terms, int rate);
std::string_view trimmed(std::string_view text);
std::string to_string(const term& product, int rate);

/// How many working samples the terms read before and after the cursor.
struct extent {
    int before = 0;
    int after = 0;
    int depth = 0; ///< And how many past decisions.
};
extent extent_of(const std::vector<term>& terms);

} // namespace gr::mlse::volterra
