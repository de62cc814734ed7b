// SPDX-License-Identifier: GPL-3.0-or-later
#include "layout_settings.h"

#include "frame/checked_layout.h"
#include "registry.h"

namespace gr::mlse
{
namespace
{

class layout_reader
{
public:
    explicit layout_reader(const fields& settings) : d_settings(settings)
    {
        while (settings.contains(std::to_string(d_made.size()) + " kind"))
            d_made.push_back(read_segment(std::to_string(d_made.size()) + " "));
    }

    layout_segments list(const std::string& name) const
    {
        layout_segments found;
        for (const std::int32_t number : get<std::vector<std::int32_t>>(name))
            found.push_back(d_made.at(number));
        return found;
    }

private:
    template <class T>
    T get(const std::string& name, T usual = {}) const
    {
        read_field(d_settings, name, usual);
        return usual;
    }

    std::shared_ptr<const layout_segment> read_segment(const std::string& own) const
    {
        layout_segment part;
        part.what = layout_segment::kind(get<int>(own + "kind"));
        part.segments = list(own + "segments");
        part.symbols = get(own + "symbols", part.symbols);
        part.chips = get(own + "chips", part.chips);
        part.count = get(own + "count", part.count);
        part.field = get(own + "field", part.field);
        part.whole = get(own + "whole", part.whole);
        part.name = get(own + "name", part.name);
        part.flips = get(own + "xor", part.flips);
        part.code = {get(own + "input_bits", 1U), get(own + "output_bits", 1U),
                     get(own + "next_state", part.code.next_state),
                     get(own + "outputs", part.code.outputs)};
        part.order = get(own + "order", part.order);
        part.advance = get(own + "advance", part.advance);
        part.ends = layout_segment::ending(get<int>(own + "ends"));
        part.padding = get(own + "padding", part.padding);
        part.crc = {get<unsigned>(own + "width"), get<unsigned>(own + "polynomial"),
                    get<unsigned>(own + "initial"), get<unsigned>(own + "final_xor"),
                    get<bool>(own + "reflected")};
        part.start_word = get(own + "start", part.start_word);
        part.end_word = get(own + "end", part.end_word);
        part.flush = get(own + "flush", part.flush);
        for (std::size_t i = 0; d_settings.contains(own + std::to_string(i) + " name"); ++i) {
            const std::string item = own + std::to_string(i) + " ";
            if (part.what == layout_segment::kind::choice)
                part.branches.push_back({d_settings.at(item + "name"),
                                         get<std::int64_t>(item + "code"),
                                         list(item + "segments")});
            else
                part.fields.push_back(
                    {get<std::string>(item + "name"), get<unsigned>(item + "width"),
                     header_field::role(get<int>(item + "role")), get<std::int64_t>(item + "value"),
                     get<std::int64_t>(item + "scale")});
        }
        return std::make_shared<const layout_segment>(std::move(part));
    }

    const fields& d_settings;
    layout_segments d_made;
};

fields check_layout(const fields& settings)
{
    const checked_layout checked(read_layout(settings));
    return {{"has_check", checked.has_check},
            {"has_length", checked.has_length},
            {"open_ended", checked.open_ended}};
}

const registration check_entry("check_layout", check_layout);

} // namespace

frame_layout read_layout(const fields& settings)
{
    frame_layout layout{layout_reader(settings).list("layout")};
    read_field(settings, "rotation", layout.rotation);
    read_field(settings, "lsb_first", layout.lsb_first);
    return layout;
}

transmitter_config read_transmitter_config(const fields& settings)
{
    transmitter_config config{.layout = read_layout(settings), .choices = {}};
    read_field(settings, "sps", config.sps);
    read_field(settings, "rolloff", config.rolloff);
    read_field(settings, "carrier", config.carrier);
    for (const std::string_view mark = "choose "; const auto& [name, given] : settings)
        if (name.starts_with(mark))
            config.choices[name.substr(mark.size())] = given;
    return config;
}

} // namespace gr::mlse
