// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/output_stage.h"

#include <algorithm>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

/// Symbols that one search decides, and those after them that it reads, as EFDFA needs.
constexpr std::size_t window = 512, lookahead = 128;
/// LLRs this near to a start that is taken on trust are too confident, so they are found again.
constexpr std::size_t lead_in = 32;
constexpr std::size_t memory = sequence_search::most_memory;

/// A spike counts as this many times the usual error, which Gaussian noise hardly reaches.
constexpr float largest_error = 20;
/// Fewer symbols than this may fit by chance.
constexpr std::size_t fewest_fitting = 8;

} // namespace

output_stage::output_stage(setup& shared)
    : d_setup(shared), d_demapper(shared.constellation, shared.writer.labels())
{
}

void output_stage::skip_to(std::int64_t symbol)
{
    d_written = symbol;
    d_tagged_lock.reset();
}

std::int64_t output_stage::delay() const
{
    return d_setup.search ? window + lookahead + block_size : 0;
}

fields output_stage::describe() const
{
    if (d_setup.search && !d_target.empty())
        return d_setup.search->describe(d_target);
    return {{"detector", std::string("dfe")}, {"memory", std::int64_t(0)}};
}

void output_stage::add(const block_result& block, const block_verdict& verdict,
                       std::vector<sample> target, output& out)
{
    if (target.empty()) {
        flush(out);
        d_target.clear();
        return write(verdict, {block.indices, block.equalized, {}}, out);
    }
    d_target = std::move(target);
    if (d_errors.empty())
        d_errors = d_tentative = d_decided = std::vector<sample>(memory);
    for (std::size_t n = 0; n < block.count; ++n) {
        const sample error = block.equalized[n] - block.symbols[n];
        d_errors.push_back(d_setup.constellation.real ? error.real() : error);
        d_tentative.push_back(block.symbols[n]);
    }
    // What came before a change of lock goes out now, so that the status keeps step with the items.
    const bool changed = !d_waiting.empty() && d_waiting.back().locked != verdict.locked;
    d_waiting.push_back(verdict);
    if (changed)
        search(block.count, out);
    else if (d_errors.size() - d_decided.size() >= window + lookahead)
        search(lookahead, out);
}

void output_stage::flush(output& out)
{
    if (!d_waiting.empty())
        search(0, out);
    d_errors.clear();
}

void output_stage::search(std::size_t held_back, output& out)
{
    const std::size_t first = d_decided.size();
    const float limit = largest_error * d_waiting.front().error;
    float energy = 0;
    for (const sample miss : std::span(d_errors).subspan(first))
        energy += std::min(std::norm(miss), limit);
    const float error = energy / float(d_errors.size() - first);
    const symbol_run found = d_setup.search->run(
        d_target, {d_errors, d_tentative, std::span(d_decided).first(memory), error});
    d_demapper.restart(error);

    const auto from = [](auto items, std::size_t skip) {
        return items.subspan(std::min(skip, items.size()));
    };
    for (; !d_waiting.empty() &&
           d_decided.size() + d_waiting.front().count + held_back <= d_errors.size();
         d_waiting.pop_front()) {
        const std::size_t done = d_decided.size() - memory;
        for (const std::uint8_t index : found.indices.subspan(done, d_waiting.front().count))
            d_decided.push_back(d_setup.constellation.points[index]);
        write(d_waiting.front(),
              {from(found.indices, done), from(found.equalized, done),
               from(found.llrs, done * d_setup.writer.width())},
              out);
    }
    const std::size_t kept = memory + (d_setup.writer.kind() == output_kind::llr ? lead_in : 0);
    const auto used = std::ptrdiff_t(d_decided.size() - std::min(d_decided.size(), kept));
    for (std::vector<sample>* values : {&d_errors, &d_tentative, &d_decided})
        values->erase(values->begin(), values->begin() + used);
}

void output_stage::write(const block_verdict& verdict, const symbol_run& run, output& out)
{
    if (verdict.retrained)
        d_demapper.restart(verdict.error);
    auto skip = std::size_t(std::max<std::int64_t>(d_written - verdict.symbol, 0));
    if (skip >= verdict.count)
        return;
    d_written = verdict.symbol + std::int64_t(verdict.count);
    if (verdict.starts_training && skip == 0)
        out.tag_next("training", true);
    // A burst may end within the block. Its last symbols keep their lock.
    if (d_tagged_lock == true && verdict.fitting >= skip + fewest_fitting &&
        verdict.fitting + fewest_fitting / 2 <= verdict.count) {
        write_part(verdict, run, skip, verdict.fitting, true, out);
        skip = verdict.fitting;
    }
    if (std::exchange(d_tagged_lock, verdict.locked) != verdict.locked)
        out.tag_next("lock", verdict.locked);
    write_part(verdict, run, skip, verdict.count, verdict.has_llrs, out);
}

void output_stage::write_part(const block_verdict& verdict, const symbol_run& run,
                              std::size_t first, std::size_t end, bool has_llrs, output& out)
{
    symbol_writer& writer = d_setup.writer;
    const std::size_t count = end - first;
    std::array<float, 8 * block_size> llrs;
    const std::span soft(llrs.data(), count * writer.width());
    if (writer.kind() == output_kind::equalized)
        std::ranges::transform(run.equalized.subspan(first, count), d_scaled.begin(),
                               [&](sample y) { return y * d_setup.constellation.scale; });
    else if (writer.kind() == output_kind::llr && !has_llrs)
        std::ranges::fill(soft, 0.F);
    else if (writer.kind() == output_kind::llr && run.llrs.empty())
        d_demapper.demap(run.equalized.subspan(first, count), soft);
    else if (writer.kind() == output_kind::llr)
        std::ranges::copy(run.llrs.subspan(first * writer.width(), soft.size()), soft.begin());
    const auto [start, spacing] = verdict.place;
    writer.write({run.indices.subspan(first, count), {d_scaled.data(), count}, soft},
                 {start + double(first) * spacing, spacing}, out);
}

} // namespace gr::mlse::volterra
