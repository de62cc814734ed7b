// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/message_writer.h"

#include <climits>
#include <ranges>
#include <utility>

namespace gr::mlse
{
namespace
{

/// A longer message goes out as several PDUs, so that memory stays bounded.
constexpr std::size_t longest_pdu = 1 << 23;
/// Bits that a streaming message holds back, in which its end word may lie.
constexpr std::size_t lookahead = 32, holdback = 64 + lookahead;
/// So many novel bits are data with no start word.
constexpr int busy = 64;
/// A bit with this LLR is wrong once in 160,000.
constexpr float sure = 12;
/// Nats that each zero after an end word excuses: a little under the ln 2 that it is worth.
constexpr float zero_worth = 0.6F;
/// Of a start word, the first fifth may be spoiled and one bit in 16 wrong. So many bits before it
/// must be nearly all zeros.
constexpr std::size_t spoiled_part = 5, wrong_one_in = 16, quiet_lead = 24;

} // namespace

message_writer::message_writer(const signal_model& signal, const layout_receiver_config& config)
    : reporter(signal), d_signal(signal), d_format(config.signal.format),
      d_writes_bytes(config.bytes), d_lsb_first(config.layout.lsb_first)
{
}

stream_layout message_writer::layout() const
{
    return {.item = writes_llrs() ? item_type::real : item_type::byte,
            .samples_per_symbol = d_signal.given.sps,
            .items_per_symbol = 1,
            .fixed_rate = false,
            .inputs = unsigned(d_signal.antennas),
            .batch = 16384,
            .ports = {"status", "pdus", "failed", equalized_port}};
}

void message_writer::begin(double first, double start, bool held)
{
    d_delimiters = nullptr;
    d_held = held;
    d_broadcast = false;
    d_ended_before.reset();
    d_whole = true;
    d_valid.reset();
    d_first = first;
    d_start = start;
    d_message = {};
    d_bits.clear();
    choices.clear();
    tap.begin(true);
}

void message_writer::show(std::span<const sample> symbols, double first, double end, output& out)
{
    const double spacing =
        (end - first) * d_signal.input_ratio / std::max(double(symbols.size()), 1.0);
    tap.pass(symbols, {to_input(first), spacing}, out);
}

void message_writer::delimit(const layout_segment& by, bool broadcast)
{
    d_delimiters = &by;
    d_broadcast = broadcast && !by.start_word.empty();
}

/// An idle pattern repeats each byte, and fits other modes as well as its own.
bool message_writer::is_novel(std::size_t bit) const
{
    return bit >= CHAR_BIT &&
           std::min(std::abs(d_bits[bit].llr), std::abs(d_bits[bit - CHAR_BIT].llr)) > sure &&
           d_bits[bit].llr * d_bits[bit - CHAR_BIT].llr < 0;
}

int message_writer::ones_in(std::size_t first, std::size_t end) const
{
    return int(
        std::ranges::count_if(std::span(d_bits).first(std::min(end, d_bits.size())).subspan(first),
                              [](soft_bit bit) { return bit.llr > 0; }));
}

bool message_writer::ends_with(const bit_vector& word, std::size_t end, std::size_t skipped,
                               int most_wrong) const
{
    if (word.empty() || end + skipped < word.size())
        return false;
    for (std::size_t i = word.size(); i > skipped && most_wrong >= 0; --i)
        most_wrong -= (d_bits[end - word.size() + i - 1].llr > 0) != (word[i - 1] != 0) ? 1 : 0;
    return most_wrong >= 0;
}

/// Whether the end word stops at this bit, with so many zeros after it. Those leave room for doubt.
bool message_writer::is_end(std::size_t at, std::size_t zeros) const
{
    const bit_vector& word = d_delimiters->end_word;
    if (word.empty() || at < word.size())
        return false;
    zeros = std::min(zeros, d_bits.size() - at);
    const float allowed = zero_worth * float(zeros);
    float surprise = 0;
    bool exact = true;
    for (std::size_t i = 0; i < word.size() + zeros && (exact || surprise < allowed); ++i) {
        const float llr = d_bits[at - word.size() + i].llr;
        const bool wrong = (llr > 0) != (i < word.size() && word[i] != 0);
        exact = exact && (!wrong || i >= word.size() + zeros / 2); // Another frame may follow.
        surprise += (wrong ? std::abs(llr) : 0) - std::log1p(-doubt_of(llr));
    }
    return exact || surprise < allowed;
}

/// Looks for the delimiters. Returns false if an end word has ended the frame.
bool message_writer::scan(double position, output& out)
{
    using phase = progress::phase;
    const bit_vector &start = d_delimiters->start_word, &end = d_delimiters->end_word;
    const std::size_t zeros = std::min<std::size_t>(d_delimiters->flush, lookahead);
    while (d_message.scanned + (d_whole ? zeros : 0) < d_bits.size()) {
        const std::size_t at = ++d_message.scanned, before = at - std::min(at, start.size());
        if (start.empty())
            d_message.state = phase::started;
        d_message.novel += is_novel(at - 1) ? 1 : 0;
        // Some transmitters spoil the first fifth of the start word. Zeros come before it.
        if (d_message.state != phase::started &&
            ends_with(start, at, start.size() / spoiled_part, int(start.size() / wrong_one_in)) &&
            ones_in(before - std::min<std::size_t>(before, quiet_lead), before) <= 2) {
            if (d_message.state == phase::joined)
                finish_message(before, at - before, position, out);
            else
                d_bits.erase(d_bits.begin(), d_bits.begin() + std::ptrdiff_t(at));
            d_message = {};
            d_message.state = phase::started;
        } else if (d_message.state == phase::idle) {
            if (d_message.novel > busy) {
                d_message.state = phase::joined;
            } else if (at >= 8 * holdback) {
                d_bits.erase(d_bits.begin(), d_bits.begin() + holdback);
                d_message.scanned -= holdback;
                d_message.novel =
                    int(std::ranges::count_if(std::views::iota(std::size_t(0), d_message.scanned),
                                              [&](std::size_t i) { return is_novel(i); }));
            }
        } else if ((d_message.state == phase::joined ||
                    (d_message.released + at - end.size()) % CHAR_BIT == 0) &&
                   is_end(at, zeros)) {
            d_whole = true;
            d_message.ended = true;
            d_ended_before = std::int64_t(d_bits.size() - at);
            finish_message(at - end.size(), end.size(), position, out);
            return false;
        }
    }
    return true;
}

bool message_writer::add(std::span<const soft_bit> bits, double position, output& out)
{
    if (d_ended_before)
        return false;
    d_bits.insert(d_bits.end(), bits.begin(), bits.end());
    if (d_delimiters != nullptr && !scan(position, out))
        return false;
    const bool idle = d_delimiters != nullptr && d_message.state == progress::phase::idle;
    if (idle || (d_held && d_bits.size() < longest_pdu))
        return true;
    const std::size_t ready = d_delimiters == nullptr
                                  ? d_bits.size()
                                  : d_message.scanned - std::min(d_message.scanned, holdback);
    std::size_t count = ready / CHAR_BIT * CHAR_BIT;
    for (int tried = 0;
         count > 0 && count < d_bits.size() && !d_bits[count].starts_item && tried < CHAR_BIT;
         ++tried)
        count -= CHAR_BIT;
    release(count, position, out);
    if (d_message.bits.size() >= longest_pdu)
        publish(false, out);
    return true;
}

void message_writer::end(std::optional<bool> valid, bool whole, double position, output& out)
{
    if (d_ended_before)
        return;
    d_valid = valid;
    d_whole = false; // So that the last bits are scanned too.
    if (d_delimiters != nullptr && !scan(position, out))
        return;
    d_whole = whole;
    const bool idle = d_delimiters != nullptr && d_message.state == progress::phase::idle;
    if (valid || (!idle && d_message.released + std::ssize(d_bits) > 0) ||
        (d_held && d_delimiters == nullptr))
        finish_message(d_bits.size(), 0, position, out);
}

/// The message is so many more bits, and `spare` ones follow that belong to none.
void message_writer::finish_message(std::size_t count, std::size_t spare, double position,
                                    output& out)
{
    release(count, position, out);
    judge();
    if (out.wants_reports)
        publish(true, out);
    d_bits.erase(d_bits.begin(), d_bits.begin() + std::ptrdiff_t(spare));
    d_message = {};
    d_start = std::max(position, d_start + 1);
}

void message_writer::judge()
{
    const double errors = d_valid == true        ? 0
                          : d_message.judged > 0 ? d_message.doubt / d_message.judged
                                                 : 0.5;
    reporter.details["error_estimate"] = errors;
    reporter.details["locked"] = d_valid.value_or(d_whole && errors < most_errors);
}

/// Keeps these bits for the PDU, and tags them if they are about to be written.
void message_writer::report(std::span<const soft_bit> bits, bool is_written, output& out)
{
    for (const soft_bit bit : bits)
        d_message.doubt += doubt_of(bit.llr);
    d_message.judged += double(bits.size());
    judge();
    const bit_vector hard = hard_bits(bits);
    d_message.bits.insert(d_message.bits.end(), hard.begin(), hard.end());
    if (!is_written)
        return;
    const bool locked = std::get<bool>(reporter.details.at("locked"));
    if (d_message.released == 0) {
        fields details = reporter.details;
        details["start"] = std::int64_t(std::llround(to_input(d_start)));
        out.tag_next("frame_start", std::move(details));
    } else if (d_message.tagged_lock != locked) {
        out.tag_next("lock", value(locked));
    }
    d_message.tagged_lock = locked;
}

void message_writer::release(std::size_t count, double position, output& out)
{
    const std::span<const soft_bit> bits = std::span(d_bits).first(count);
    if (bits.empty())
        return;
    const bool is_written = !d_writes_bytes || d_valid != false;
    if (out.wants_reports)
        report(bits, is_written, out);
    if (is_written) {
        position = std::max(position, d_first);
        write_items(bits, {to_input(d_first), (position - d_first) * d_signal.input_ratio}, out);
        d_first = position;
    }
    d_message.released += std::int64_t(count);
    d_message.scanned -= std::min(d_message.scanned, count);
    d_bits.erase(d_bits.begin(), d_bits.begin() + std::ptrdiff_t(count));
}

/// The spacing given is that of the first item from the last.
void message_writer::write_items(std::span<const soft_bit> bits, placement place, output& out)
{
    const std::size_t before = out.bytes.size();
    const auto write = [&]<class Item>(const std::vector<Item>& items) {
        if (items.size() == 1) // The last item must lie at the frame's end.
            place = {place.first + place.spacing, 1};
        place.spacing =
            std::max(place.spacing, 1.0) / double(std::max<std::size_t>(items.size(), 2) - 1);
        out.write<Item>(items, place);
    };
    if (d_writes_bytes) {
        write(pack_bits(hard_bits(bits), d_lsb_first));
    } else if (writes_llrs()) {
        std::vector<float> llrs(bits.size());
        std::ranges::transform(bits, llrs.begin(), [&](soft_bit bit) {
            return std::clamp(bit.llr * d_format.llr_scale, -d_format.llr_limit,
                              d_format.llr_limit);
        });
        write(llrs);
    } else {
        std::vector<std::uint8_t> labels;
        for (const soft_bit bit : bits) {
            if (bit.starts_item || labels.empty())
                labels.push_back(0);
            labels.back() = 2 * labels.back() + (bit.llr > 0 ? 1 : 0);
        }
        write(labels);
    }
    if (d_keeps_bits)
        d_message.items.insert(d_message.items.end(), out.bytes.begin() + std::ptrdiff_t(before),
                               out.bytes.end());
}

void message_writer::publish(bool last, output& out)
{
    fields details = reporter.details;
    details["start"] = std::int64_t(std::llround(to_input(d_start)));
    details["part"] = d_message.part++;
    details["last"] = last;
    details["joined"] = d_message.state == progress::phase::joined;
    details["cut_short"] =
        last && d_delimiters != nullptr && !d_delimiters->end_word.empty() && !d_message.ended;
    details["valid"] = d_valid ? value(*d_valid) : value();
    for (const auto& [name, taken] : choices)
        details["choices." + name] = taken;
    std::vector<std::uint8_t> data = pack_bits(d_message.bits, d_lsb_first);
    if (d_keeps_bits) {
        details["bits"] = std::move(d_message.bits);
        details["symbols"] = std::move(d_message.items);
    }
    d_message.bits.clear();
    d_message.items.clear();
    out.messages.push_back(
        {d_valid == false ? "failed" : "pdus", std::move(details), std::move(data)});
}

} // namespace gr::mlse
