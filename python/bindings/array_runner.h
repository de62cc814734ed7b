// SPDX-License-Identifier: GPL-3.0-or-later
// Runs a kernel on NumPy arrays, with the GIL released.
#pragma once

#include "conversions.h"

#include <gnuradio/mlse/kernel/kernel.h>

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
        unlocked([&] { d_kernel->push(in, d_out); });
    }

    void finish()
    {
        unlocked([&] { d_kernel->finish(d_out); });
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

private:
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
        const py::dtype type = d_layout.item == item_type::byte   ? py::dtype::of<std::uint8_t>()
                               : d_layout.item == item_type::real ? py::dtype::of<float>()
                                                                  : py::dtype::of<sample>();
        const auto size = py::ssize_t(item_size(d_layout.item));
        return {type, {std::ssize(*kept) / size}, {size}, kept->data(), owner};
    }

    std::unique_ptr<kernel> d_kernel;
    stream_layout d_layout;
    output d_out;
    std::mutex d_mutex;
};

} // namespace gr::mlse
