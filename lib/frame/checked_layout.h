// SPDX-License-Identifier: GPL-3.0-or-later
// A layout that has been checked, with the tables that its segments need.
#pragma once

#include "frame/coding.h"

#include <set>
#include <unordered_map>

namespace gr::mlse
{

/// What a Data segment can send, at the scale on which the longest Known has unit power.
struct alphabet {
    unsigned width = 1; ///< Bits in a label.
    std::size_t chips = 1;
    std::vector<sample> points; ///< Those of the first chip for each label, then the next chip's.
    std::vector<sample> means;  ///< Of each chip.
    std::vector<float> variances;

    std::size_t size() const { return std::size_t(1) << width; }
    std::span<const sample> of_chip(std::size_t chip) const
    {
        return std::span(points).subspan(chip * size(), size());
    }
};

class checked_layout
{
public:
    /// Throws std::invalid_argument, naming the segment, if the layout is bad.
    explicit checked_layout(frame_layout given);

    const alphabet& alphabet_of(const layout_segment& data) const
    {
        return *d_alphabet_of.at(&data);
    }
    const coding& coding_of(const layout_segment& coded) const { return d_codings.at(&coded); }
    /// Whether the segment's size depends on the message's.
    bool is_open(const layout_segment& part) const { return d_open.contains(&part); }

    /// Only an end word or the signal's own end can stop a frame.
    bool is_endless() const { return open_ended && !has_length; }

    frame_layout layout;
    coding plain;
    float scale = 1;        ///< The given symbols are ours times this.
    float peak = 0;         ///< The largest magnitude of ours.
    bool has_check = false; ///< The message has a CRC,
    bool has_length = false, has_delimiters = false, open_ended = false;
    std::int64_t deepest = 0; ///< The most channel bits that an interleaver spans.
    std::set<std::string> field_names;
    std::map<std::string, std::vector<value>> choice_names; ///< With the names of their branches.

private:
    struct context;
    struct extent;
    extent check_all(const layout_segments& parts, const context& inside, const std::string& path);
    extent check(const layout_segment& part, const context& inside, const std::string& path);
    void check_own(const layout_segment& part, const context& inside);
    void check_fields(const layout_segment& header);
    void check_branches(const layout_segment& choice);
    void add_alphabet(const layout_segment& data);
    extent conclude(const layout_segment& part, extent held, const context& inside);

    std::vector<std::unique_ptr<alphabet>> d_alphabets; ///< All differ.
    std::unordered_map<const layout_segment*, const alphabet*> d_alphabet_of;
    std::unordered_map<const layout_segment*, coding> d_codings;
    std::set<const layout_segment*> d_open;
    std::size_t d_visits = 0;
    std::string d_loudest; ///< The segment that holds the peak.
    std::span<const sample> d_longest_known;
};

} // namespace gr::mlse
