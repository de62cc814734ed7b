// SPDX-License-Identifier: GPL-3.0-or-later
// Runs a kernel on NumPy arrays, with the GIL released.
#pragma once

#include "conversions.h"

#include <gnuradio/mlse/kernel/known_channel.h>

#include <cstring>
#include <mutex>

namespace gr::mlse
{

class array_runner
{
public:
    explicit array_runner(std::unique_ptr<kernel> engine)
        : d_kernel(std::move(engine)), d_layout(d_kernel->layout())
    {
    }

    unsigned inputs() const { return d_layout.inputs; }

    void push(const dense_array<sample>& samples)
    {
        const std::span<const sample> in(samples.data(), samples.size());
        if (in.size() % inputs() != 0)
            throw py::value_error("samples must hold the same number for each input");
        // Short pieces keep the output in the cache until it is delivered.
        const std::size_t piece = d_destination ? 1U << 15U : in.size();
        unlocked([&] {
            for (std::size_t first = 0; first < in.size(); first += piece) {
                d_kernel->push(in.subspan(first, std::min(piece, in.size() - first)), d_out);
                deliver();
            }
        });
    }

    void finish()
    {
        unlocked([&] {
            d_kernel->finish(d_out);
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

    /// The items, tags and messages since the last call.
    py::tuple take()
    {
        output taken;
        unlocked([&] {
            taken.written = d_out.written;
            std::swap(taken, d_out);
        });
        py::list tags, messages;
        for (const output::tag& tag : taken.tags)
            tags.append(py::make_tuple(
                tag.item, tag.key,
                std::visit([](const auto& content) { return to_python(content); }, tag.content)));
        for (const output::message& message : taken.messages)
            messages.append(py::make_tuple(message.port, to_python(message.details),
                                           to_python(message.payload)));
        return py::make_tuple(as_array(std::move(taken.bytes)), tags, messages);
    }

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
        work();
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
    py::object d_destination;
    std::span<std::uint8_t> d_room; ///< Its bytes.
    std::mutex d_mutex;
};

} // namespace gr::mlse
