// SPDX-License-Identifier: GPL-3.0-or-later
// The one extension module. Kernels reach it through registry.h.
#include "array_runner.h"
#include "core/simd.h"
#include "layout_settings.h"
#include "registry.h"
#include "replay_source.h"

#include <gnuradio/mlse/burst_source.h>
#include <gnuradio/mlse/pdu_block.h>
#include <gnuradio/mlse/stream_block.h>

#include <pybind11/stl.h>

#if defined(GR_PYBIND11_ABI) && !defined(__clang_analyzer__)
static_assert(std::string_view(PYBIND11_INTERNALS_ID) == GR_PYBIND11_ABI,
              "build with the pybind11 and the compiler that built GNU Radio: " GR_PYBIND11_ABI);
#endif

namespace gr::mlse
{
namespace
{

template <class Block>
using block_class = py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>;

std::unique_ptr<kernel> make_kernel(const std::string& kind, const py::dict& settings)
{
    return kernel_factories().at(kind)(to_fields(settings));
}

/// A block's lock may be held by its thread for a while; other Python threads need not wait.
template <class Work>
auto without_gil(const Work& work)
{
    const py::gil_scoped_release released;
    return work();
}

void bind_arrays(py::module_& module)
{
    py::class_<reports>(module, "Reports")
        .def("tags", &reports::tags)
        .def("messages", &reports::messages)
        .def_readonly("frame_samples", &reports::frame_samples);
    py::class_<array_runner>(module, "ArrayRunner")
        .def("inputs", &array_runner::inputs)
        .def("push", &array_runner::push<sample>)
        .def("push_real", &array_runner::push<float>)
        .def("skip_reports", &array_runner::skip_reports)
        .def("finish", &array_runner::finish)
        .def("set", &array_runner::set)
        .def("status", &array_runner::status)
        .def("take", &array_runner::take)
        .def("item_type", &array_runner::item_dtype)
        .def("written", &array_runner::written)
        .def("fresh", &array_runner::fresh)
        .def("join_at", &array_runner::join_at)
        .def("write_to", &array_runner::write_to)
        .def("step", [](array_runner& self) { return self.joinable().samples_a_step(); })
        .def("items_for", [](array_runner& self,
                             std::int64_t samples) { return self.joinable().items_for(samples); })
        .def("boundary_near",
             [](array_runner& self, std::int64_t index) {
                 const auto [join, check] = self.joinable().boundary_near(index);
                 return std::pair(join, check);
             })
        .def("state", [](array_runner& self) {
            const std::vector<double> state = self.joinable().state();
            return py::bytes(reinterpret_cast<const char*>(state.data()),
                             state.size() * sizeof(double));
        });
    module.def("call", [](const std::string& name, const py::dict& arguments) {
        const fields given = to_fields(arguments);
        return to_python(without_gil([&] { return functions().at(name)(given); }));
    });
}

using names = std::map<std::string, std::string>;

template <class Block>
void set(Block& self, const std::string& name, const py::object& given)
{
    const value content = to_value(given, name);
    without_gil([&] { self.set(name, content); });
}

void bind_blocks(py::module_& module)
{
    block_class<stream_block>(module, "StreamBlock")
        .def(py::init([](const std::string& name, const std::string& kind, const py::dict& settings,
                         bool real_input, names tag_settings,
                         std::vector<std::string> message_settings, std::string burst_tag,
                         std::string length_tag, names commands) {
            return gnuradio::make_block_sptr<stream_block>(
                name, make_kernel(kind, settings),
                stream_options{real_input, std::move(tag_settings), std::move(message_settings),
                               std::move(burst_tag), std::move(length_tag), std::move(commands)});
        }))
        .def("_set", &set<stream_block>)
        .def("_status",
             [](stream_block& self) {
                 return to_python(without_gil([&] { return self.status(); }));
             })
        .def("_frame_time",
             [](stream_block& self) { return without_gil([&] { return self.frame_time(); }); })
        .def("_runner", [](stream_block& self) {
            return without_gil([&] { return std::make_unique<array_runner>(self.fresh()); });
        });

    block_class<pdu_block>(module, "PduBlock")
        .def(py::init([](const std::string& name, stream_block& model, const std::string& key,
                         const names& commands) {
            return gnuradio::make_block_sptr<pdu_block>(name, model.fresh(), key, commands);
        }))
        .def("_set", &set<pdu_block>);

    block_class<replay_source>(module, "ReplaySource")
        .def(py::init([](const py::array& samples, std::size_t repeats) {
            const auto items = py::array::ensure(samples, py::array::c_style);
            return gnuradio::make_block_sptr<replay_source>(
                std::span(static_cast<const char*>(items.data()), items.nbytes()),
                int(items.itemsize()), repeats);
        }));
}

void bind_transmitter(py::module_& module)
{
    const auto appended = [](const auto& work) {
        std::vector<sample> out;
        without_gil([&] { work(out); });
        return to_python(value(std::move(out)));
    };
    const auto bytes_of = [](const py::array& message) {
        return vector_from<std::uint8_t>(message);
    };
    py::class_<transmitter>(module, "Transmitter")
        .def("send",
             [=](transmitter& self, const py::array& message, const py::dict& choices) {
                 return appended([&, bytes = bytes_of(message), own = to_fields(choices)](
                                     auto& out) { self.send(bytes, own, out); });
             })
        .def("symbols",
             [=](transmitter& self, const py::array& message, const py::dict& choices) {
                 return appended([&, bytes = bytes_of(message), own = to_fields(choices)](
                                     auto& out) { out = self.symbols(bytes, own); });
             })
        .def("pause",
             [=](transmitter& self, std::size_t symbols) {
                 return appended([&](auto& out) { self.pause(symbols, out); });
             })
        .def("end_burst",
             [=](transmitter& self) { return appended([&](auto& out) { self.end_burst(out); }); });

    py::class_<burst_source, gr::sync_block, gr::block, gr::basic_block,
               std::shared_ptr<burst_source>>(module, "BurstSource")
        .def(py::init([](const std::string& name, const py::dict& settings, bool real_output,
                         std::size_t gap, std::string length_tag) {
            return gnuradio::make_block_sptr<burst_source>(
                name, make_transmitter(read_transmitter_config(to_fields(settings))),
                burst_options{real_output, gap, std::move(length_tag)});
        }))
        .def("_fresh",
             [](burst_source& self) { return without_gil([&] { return self.fresh(); }); });
}

} // namespace
} // namespace gr::mlse

PYBIND11_MODULE(_mlse, module)
{
    pybind11::module_::import("gnuradio.gr"); // It binds the base classes.
    gr::mlse::bind_arrays(module);
    gr::mlse::bind_blocks(module);
    gr::mlse::bind_transmitter(module);
    module.attr("version") = MLSE_VERSION;
    module.def("simd_targets", &gr::mlse::simd_targets);
    module.def("simd_target", &gr::mlse::simd_target);
    module.def("force_simd_target", &gr::mlse::force_simd_target);
}
