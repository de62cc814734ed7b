// SPDX-License-Identifier: GPL-3.0-or-later
#include "reference.h"

#include <algorithm>
#include <bit>
#include <limits>
#include <set>

namespace
{

using complex = std::complex<double>;
using costs = std::vector<double>;
constexpr double never = std::numeric_limits<double>::infinity();

/// A move is the newest `memory + 1` symbols as a number, with the newest digit lowest. It leaves
/// the state `move / points` for the state `move % states`.
class trellis
{
public:
    explicit trellis(const burst& given) : d_given(given)
    {
        for (std::size_t lag = 1; lag < given.taps.size(); ++lag)
            states *= points;
        for (std::size_t move = 0; move < moves(); ++move)
            d_steady.push_back(expected(move, 0, given.taps.size()));
    }

    std::size_t moves() const { return states * points; }

    double cost(std::size_t n, std::size_t move) const
    {
        const std::size_t symbols = d_given.sent.size(), first = n < symbols ? 0 : n + 1 - symbols;
        const bool steady = first == 0 && n >= d_given.taps.size();
        const complex error =
            complex(d_given.received[n]) - (steady ? d_steady[move] : expected(move, first, n + 1));
        return error.real() * error.real() + error.imag() * error.imag();
    }

    costs forward(std::size_t n, const costs& before) const
    {
        costs after(states, never);
        for (std::size_t move = 0; move < moves(); ++move)
            after[move % states] =
                std::min(after[move % states], before[move / points] + cost(n, move));
        return after;
    }

private:
    /// The lags outside `first` to `end` hold silence.
    complex expected(std::size_t move, std::size_t first, std::size_t end) const
    {
        complex sum;
        for (std::size_t lag = 0; lag < std::min(end, d_given.taps.size()); ++lag, move /= points)
            if (lag >= first)
                sum += complex(d_given.taps[lag]) * complex(d_given.points[move % points]);
        return sum;
    }

    const burst& d_given;
    std::vector<complex> d_steady;

public:
    const std::size_t points = d_given.points.size();
    std::size_t states = 1;
};

} // namespace

double residue(const burst& given, const indices& symbols)
{
    const samples expected = convolve(modulate(given.points, symbols), given.taps);
    double sum = 0;
    for (std::size_t n = 0; n < given.received.size(); ++n)
        sum += std::norm(given.received[n] - expected.at(n));
    return sum;
}

double least_residue(const burst& given)
{
    const trellis graph(given);
    costs best(graph.states);
    for (std::size_t n = 0; n < given.received.size(); ++n)
        best = graph.forward(n, best);
    return std::ranges::min(best);
}

std::vector<double> bit_llrs(const burst& given)
{
    const trellis graph(given);
    std::vector<costs> ahead{costs(graph.states)};
    for (std::size_t n = 0; n < given.received.size(); ++n)
        ahead.push_back(graph.forward(n, ahead.back()));

    const unsigned bits = std::countr_zero(graph.points);
    std::vector<double> llrs(given.received.size() * bits);
    costs behind(graph.states);
    for (std::size_t n = given.received.size(); n-- > 0;) {
        costs earlier(graph.states, never), of_point(graph.points, never);
        for (std::size_t move = 0; move < graph.moves(); ++move) {
            const std::size_t from = move / graph.points, point = move % graph.points;
            const double rest = graph.cost(n, move) + behind[move % graph.states];
            earlier[from] = std::min(earlier[from], rest);
            of_point[point] = std::min(of_point[point], ahead[n][from] + rest);
        }
        behind = earlier;
        for (unsigned bit = 0; bit < bits; ++bit) {
            costs of_value(2, never);
            for (std::size_t point = 0; point < graph.points; ++point) {
                double& least = of_value[(point >> (bits - 1 - bit)) & 1U];
                least = std::min(least, of_point[point]);
            }
            llrs[n * bits + bit] = (of_value[0] - of_value[1]) / given.noise;
        }
    }
    llrs.resize(given.sent.size() * bits);
    return llrs;
}

indices survivor_search(const burst& given, unsigned merged, std::size_t paths)
{
    struct branch {
        double cost;
        std::size_t parent;
        std::uint8_t point;
    };
    std::vector<indices> survivors(1);
    costs totals(1);
    for (std::size_t n = 0; n < given.sent.size(); ++n) {
        std::vector<branch> branches;
        for (std::size_t parent = 0; parent < survivors.size(); ++parent) {
            complex rest = given.received[n];
            for (std::size_t lag = 1; lag < given.taps.size() && lag <= n; ++lag)
                rest -= given.taps[lag] * given.points[survivors[parent][n - lag]];
            for (std::size_t point = 0; point < given.points.size(); ++point)
                branches.push_back({totals[parent] + std::norm(rest - complex(given.taps[0] *
                                                                              given.points[point])),
                                    parent, std::uint8_t(point)});
        }
        std::ranges::sort(branches, {}, &branch::cost);
        std::vector<indices> kept;
        std::set<indices> states;
        totals.clear();
        for (auto next = branches.begin(); next != branches.end() && kept.size() < paths; ++next) {
            indices path = survivors[next->parent];
            path.push_back(next->point);
            if (states.emplace(path.end() - std::min<long>(merged, n + 1), path.end()).second) {
                kept.push_back(path);
                totals.push_back(next->cost);
            }
        }
        survivors = kept;
    }
    return std::ranges::min(survivors, {},
                            [&](const indices& path) { return residue(given, path); });
}
