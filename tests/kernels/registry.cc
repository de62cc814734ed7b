// SPDX-License-Identifier: GPL-3.0-or-later
// A program's own detector, and the output that it reads.
#include <gnuradio/mlse/kernel/detector.h>
#include <gnuradio/mlse/kernel/known_channel.h>
#include <gnuradio/mlse/kernel/receiver.h>

#include <doctest/doctest.h>

namespace gr::mlse
{

TEST_CASE("a registered detector is accepted by name in every kernel, and only once")
{
    static int made = 0;
    const auto factory = [](detector_options options, const detector_task& task) {
        ++made;
        options.name = "rsse";
        return make_detector(options, task);
    };
    known_channel_config known;
    known.constellation = {-1, 1};
    known.taps = {1, 0.9F};
    known.format.kind = output_kind::points;
    known.detector.name = "mine";
    CHECK_THROWS_AS(make_known_channel(known), std::invalid_argument);
    register_detector("mine", factory);
    for (const char* taken : {"mine", "viterbi", "auto", ""})
        CHECK_THROWS_AS(register_detector(taken, factory), std::invalid_argument);

    const auto equalizer = make_known_channel(known);
    output out;
    equalizer->push(std::vector<sample>{1, -0.1F, -1.9F, 0.1F}, out);
    equalizer->finish(out);
    CHECK(std::ranges::equal(out.items<sample>(), std::vector<sample>{1, -1, -1, 1}));
    out.clear();
    CHECK(out.items<sample>().size() + out.runs.size() + out.tags.size() == 0);
    CHECK(out.written == 4);

    receiver_config learned;
    learned.constellation = known.constellation;
    learned.detector.name = "mine";
    const int before = made;
    make_receiver(learned);
    CHECK(made > before);
}

} // namespace gr::mlse
