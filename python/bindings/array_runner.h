// SPDX-License-Identifier: GPL-3.0-or-later
// Runs a kernel on NumPy arrays, with the GIL released.
#pragma once

#include "conversions.h"
#include "kernels/known_channel/joinable_kernel.h"

#include <cstring>
#include <mutex>

namespace gr::mlse
{

/// Tags and messages. They become Python objects only if asked for.
struct reports {
    py::list tags() const
    {
        py::list list;
        for (const output::tag& tag : out.tags)
            list.append(py::make_tuple(
                tag.item, tag.key,
                std::visit([](const auto& content) { return to_python(content); }, tag.content)));
        return list;
    }

    py::list messages() const
    {
        py::list list;
        for (const output::message& message : out.messages)
            list.append(py::make_tuple(message.port, to_python(message.details),
                                       to_python(message.payload)));
        return list;
    }

    output out;
    std::map<std::uint64_t, double> frame_samples; ///< The input sample of each frame's first item.
};

class array_runner
{
public:
    explicit array_runner(std::unique_ptr<kernel> engine)
        : d_kernel(std::move(engine)), d_layout(d_kernel->layout())
    {
    }

    unsigned inputs() const { return d_layout.inputs; }

    /// Reports `event` just before each of the samples `at`, which are in order.
    template <class Sample>
    void push(const dense_array<Sample>& samples, const std::string& event,
              const std::vector<std::size_t>& at)
    {
        const std::span<const Sample> in(samples.data(), samples.size());
        if (std::is_same_v<Sample, float> && inputs() > 1)
            throw py::value_error("real samples are for one input only");
        if (in.size() % inputs() != 0)
            throw py::value_error("samples must hold the same number for each input");
        if (!std::ranges::is_sorted(at) || (!at.empty() && at.back() > in.size() / inputs()))
            throw py::value_error("events must be in order, and within the samples");
        unlocked([&] {
            std::size_t done = 0;
            for (const std::size_t index : at) {
                feed(in.first(index * inputs()).subspan(done));
                d_kernel->set(event, {});
                done = index * inputs();
            }
            feed(in.subspan(done));
        });
    }

    void finish()
    {
        unlocked([&] {
            d_kernel->finish(d_out);
            d_finished = true;
            deliver();
        });
    }

    void set(const std::string& name, const py::object& given)
    {
        const value content = to_value(given, name);
        unlocked([&] { d_kernel->set(name, content); });
    }

    py::object status()
    {
        fields result;
        unlocked([&] { result = d_kernel->status(); });
        return to_python(result);
    }

    /// The items and the reports since the last call.
    std::pair<py::array, reports> take()
    {
        output taken;
        std::map<std::uint64_t, double> frame_samples;
        unlocked([&] {
            frame_samples.swap(d_frame_samples);
            taken.written = std::exchange(d_finished, false) ? 0 : d_out.written;
            std::swap(taken, d_out);
        });
        py::array items = as_array(std::move(taken.bytes));
        return {std::move(items), reports{std::move(taken), std::move(frame_samples)}};
    }

    /// Until the next `take` or `join_at`.
    void skip_reports() { d_out.wants_reports = false; }

    std::uint64_t written() const { return d_out.written; }

    py::dtype item_dtype() const
    {
        return d_layout.item == item_type::byte   ? py::dtype::of<std::uint8_t>()
               : d_layout.item == item_type::real ? py::dtype::of<float>()
                                                  : py::dtype::of<sample>();
    }

    std::unique_ptr<array_runner> fresh()
    {
        std::unique_ptr<kernel> engine;
        unlocked([&] { engine = d_kernel->fresh(); });
        return std::make_unique<array_runner>(std::move(engine));
    }

    /// Throws std::bad_cast if the kernel is not one.
    joinable_kernel& joinable() const { return dynamic_cast<joinable_kernel&>(*d_kernel); }

    void join_at(std::int64_t index)
    {
        joinable().join_at(index);
        d_out = {};
        d_out.written = joinable().items_for(index);
    }

    /// Drops the items so far. Each later one goes to its own index in this contiguous array.
    void write_to(py::array items)
    {
        d_room = {static_cast<std::uint8_t*>(items.mutable_data()), std::size_t(items.nbytes())};
        d_destination = std::move(items);
        d_out.bytes.clear();
    }

private:
    template <class Sample>
    void feed(std::span<const Sample> in)
    {
        // Short pieces keep the output in the cache until it is delivered.
        const std::size_t piece = d_destination ? 1U << 15U : in.size();
        for (std::size_t first = 0; first < in.size(); first += piece) {
            const auto part = in.subspan(first, std::min(piece, in.size() - first));
            if constexpr (std::is_same_v<Sample, float>)
                d_kernel->push_real(part, d_out);
            else
                d_kernel->push(part, d_out);
            deliver();
        }
    }

    void deliver()
    {
        if (!d_destination || d_out.bytes.empty())
            return;
        const std::size_t end = d_out.written * item_size(d_layout.item);
        if (end > d_room.size())
            throw std::length_error("the kernel wrote more items than it promised");
        std::memcpy(&d_room[end - d_out.bytes.size()], d_out.bytes.data(), d_out.bytes.size());
        d_out.bytes.clear();
    }

    template <class Work>
    void unlocked(const Work& work)
    {
        const py::gil_scoped_release released;
        const std::scoped_lock lock(d_mutex);
        const std::size_t old_tags = d_out.tags.size();
        work();
        for (std::size_t i = old_tags; i < d_out.tags.size(); ++i) {
            const output::tag& tag = d_out.tags[i];
            if (const auto at = tag.key == "frame_start" ? d_out.sample_of(tag.item) : std::nullopt)
                d_frame_samples[tag.item] = *at;
        }
        d_out.runs.clear();
    }

    /// The array takes over the bytes.
    py::array as_array(std::vector<std::uint8_t> bytes) const
    {
        using storage = std::vector<std::uint8_t>;
        const auto* kept = new storage(std::move(bytes));
        const py::capsule owner(kept, [](void* held) { delete static_cast<storage*>(held); });
        const auto size = py::ssize_t(item_size(d_layout.item));
        return {item_dtype(), {std::ssize(*kept) / size}, {size}, kept->data(), owner};
    }

    std::unique_ptr<kernel> d_kernel;
    stream_layout d_layout;
    output d_out;
    std::map<std::uint64_t, double> d_frame_samples;
    bool d_finished = false; ///< Since the last `take`.
    py::object d_destination;
    std::span<std::uint8_t> d_room; ///< Its bytes.
    std::mutex d_mutex;
};

} // namespace gr::mlse
