// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/plain_layout.h"

#include "core/constellation.h"
#include "frame/crc.h"

#include <bit>
#include <utility>

namespace gr::mlse
{
namespace
{

/// Gives the inner receiver's PDUs a layout's payload and keys.
class plain_layout_receiver final : public kernel
{
public:
    plain_layout_receiver(std::unique_ptr<kernel> inner, unit_constellation points, bool lsb_first)
        : d_inner(std::move(inner)), d_points(std::move(points)), d_lsb_first(lsb_first)
    {
    }

    stream_layout layout() const override
    {
        stream_layout found = d_inner->layout();
        found.ports.emplace_back("failed");
        return found;
    }
    void push(std::span<const sample> in, output& out) override
    {
        restate(out, [&] { d_inner->push(in, out); });
    }
    void finish(output& out) override
    {
        restate(out, [&] { d_inner->finish(out); });
    }
    std::unique_ptr<kernel> fresh() const override
    {
        return std::make_unique<plain_layout_receiver>(d_inner->fresh(), d_points, d_lsb_first);
    }
    void set(std::string_view name, const value& given) override
    {
        if (name == "keep_bits")
            d_keeps_bits = value_as<bool>(given, name);
        else
            d_inner->set(name, given);
    }
    fields status() const override { return d_inner->status(); }

private:
    template <class Work>
    void restate(output& out, const Work& work)
    {
        const std::size_t first = out.messages.size();
        work();
        for (output::message& message : std::span(out.messages).subspan(first))
            if (message.port == "pdus")
                restate(message);
    }

    void restate(output::message& message)
    {
        bit_vector bits;
        const auto add =
            [&, width = unsigned(std::countr_zero(d_points.points.size()))](unsigned label) {
                for (unsigned i = width; i-- > 0;)
                    bits.push_back(label >> i & 1U);
            };
        if (const auto* labels = std::get_if<std::vector<std::uint8_t>>(&message.payload))
            std::ranges::for_each(*labels, add);
        else if (const auto* llrs = std::get_if<std::vector<float>>(&message.payload))
            std::ranges::transform(*llrs, std::back_inserter(bits),
                                   [](float llr) { return llr > 0; });
        else
            for (const sample point : std::get<std::vector<sample>>(message.payload))
                add(d_points.nearest(point / d_points.scale));
        message.details["valid"] = value();
        if (d_keeps_bits) {
            message.details["symbols"] = std::move(message.payload);
            message.details["bits"] = bits;
        }
        // A long frame's part may end within a byte.
        bits.insert(bits.begin(), d_left.begin(), d_left.end());
        d_left.assign(bits.end() - std::ptrdiff_t(std::get<bool>(message.details.at("last"))
                                                      ? 0
                                                      : bits.size() % 8),
                      bits.end());
        message.payload =
            pack_bits(std::span(bits).first(bits.size() - d_left.size()), d_lsb_first);
    }

    std::unique_ptr<kernel> d_inner;
    unit_constellation d_points;
    bool d_lsb_first, d_keeps_bits = false;
    bit_vector d_left;
};

} // namespace

std::unique_ptr<kernel> make_plain_layout_receiver(const layout_receiver_config& config)
{
    using kind = layout_segment::kind;
    receiver_config plain = config.signal;
    plain.rotation = config.layout.rotation;
    plain.payload_length = 0;
    bool after_training = false;
    for (const auto& part : config.layout.segments) {
        if (part->what == kind::known && !after_training && plain.payload_length) {
            plain.training_offset = *plain.payload_length;
            plain.training_sequence.insert(plain.training_sequence.end(), part->symbols.begin(),
                                           part->symbols.end());
        } else if (part->what == kind::data && part->chips == 1 &&
                   (plain.constellation.empty() || plain.constellation == part->symbols)) {
            plain.constellation = part->symbols;
            after_training = !plain.training_sequence.empty();
            plain.payload_length = part->count && plain.payload_length
                                       ? std::optional(*plain.payload_length + *part->count)
                                       : std::nullopt;
        } else {
            return nullptr;
        }
    }
    if (plain.constellation.empty() || plain.training_sequence.size() < 8 || config.bytes ||
        config.other_carrier)
        return nullptr;
    return std::make_unique<plain_layout_receiver>(
        make_receiver(plain), unit_constellation(plain.constellation), config.layout.lsb_first);
}

} // namespace gr::mlse
