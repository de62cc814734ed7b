"""Long runs, which pytest collects only by name. docs/reliability.md has the command.

Each repeats one period of a signal, in a process of its own with 1 GB of addresses.
"""

import dataclasses
import math
import resource
import time
from pathlib import Path

import child
import numpy as np
import pmt
import pytest
import runs
import signals
from gnuradio import blocks, gr, mlse
from subjects import BY_NAME

PERIOD = 250_000
#: One frame for the whole run, since it does not look for a training until the frame ends.
ONE_FRAME = dataclasses.replace(
    BY_NAME["receiver-unbroken"],
    arguments={**BY_NAME["receiver-unbroken"].arguments, "payload_length": 10**15},
)
LONG_RUNS = {**BY_NAME, "receiver-one-frame": ONE_FRAME}
SYMBOLS = {
    "viterbi": 10**9,
    **dict.fromkeys(("viterbi-llr", "rsse", "efdfa", "m_algorithm", "receiver"), 10**8),
    **dict.fromkeys(("receiver-one-frame", "receiver-blind", "pdu_receiver", "front_end"), 10**8),
    **dict.fromkeys(("volterra", "asa"), 10**8),
    # The further modes, most of which cost several times as much.
    **dict.fromkeys(("ep-long", "receiver-delay", "receiver-efdfa", "receiver-long"), 10**7),
    **dict.fromkeys(("receiver-antennas", "receiver-tone", "receiver-rival"), 10**7),
    **dict.fromkeys(("layout-packets", "layout-piloted"), 10**7),
    **dict.fromkeys(("volterra-clock", "volterra-viterbi", "asa-selective"), 10**7),
    "telephone": 10**8 // 8,  # It knows only samples, and its signal has 8 a symbol.
}


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


class Streamed:
    """Repeats a signal through one stream."""

    def __init__(self, subject, signal):
        self.subject, self.signal, self.stream = subject, signal, subject.stream()
        self.written = 0

    def push(self):
        for piece in np.array_split(self.signal.samples, 8, axis=-1):
            self.written += len(self.stream.push(piece))

    def errors(self):
        """Count them in the whole period that the output of three more holds."""
        result = runs.on_arrays(self.stream, np.tile(self.signal.samples, 3), finish=False)
        runs.assert_finite(result.items)
        broken = -self.written % 8 if self.subject.source is signals.voiceband else 0
        result.tags = [(offset - self.written, *rest) for offset, *rest in result.tags]
        self.written += len(result.items)
        result.items = result.items[broken:]
        anywhere = dataclasses.replace(self.subject, source=signals.unbroken)
        decided = self.subject.decisions(result)[PERIOD // 2 :]  # A front end has sent taps by now.
        return anywhere.errors(decided, self.signal.sent, 2000, -2000)


class Posted(gr.basic_block):
    """Repeats a signal as PDUs, in one run of a flowgraph."""

    def __init__(self, subject, signal):
        super().__init__("posted", None, None)
        self.sent, self.burst, self.payloads = signal.sent, runs.as_pdu(signal.samples), []
        self.frames = len(self.sent) // subject.arguments["payload_length"]
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.keep)
        self.block, self.top = subject.make(), gr.top_block()
        self.top.msg_connect(self.block, "pdus", self, "pdus")
        self.top.start()

    def keep(self, pdu):
        self.payloads.append(pmt.cdr(pdu))

    def push(self):
        self.payloads.clear()
        runs.post(self.block, "bursts", self.burst)
        runs.wait_until(lambda: len(self.payloads) == self.frames)

    def errors(self):
        decided = np.concatenate([pmt.u8vector_elements(each) for each in self.payloads])
        return np.count_nonzero(decided != self.sent)


def seconds_for(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def soak(name):
    """Return the errors and megabytes after each tenth of a run, its CPU-seconds, and a tenth's.

    The short run takes turns with the long one, so that a busy machine slows both alike.
    """
    subject, checks, seconds, short_seconds = LONG_RUNS[name], [], 0, 0
    signal = subject.signal(0, PERIOD, subject.soak_snr_db)
    long, short = ((Posted if subject.takes_pdus else Streamed)(subject, signal) for _ in range(2))
    tenth = math.ceil(SYMBOLS[name] / len(signal.sent) / 10)
    for done in range(1, 10 * tenth + 1):
        seconds += seconds_for(long.push)
        if done % 10 == 0:
            short_seconds += seconds_for(short.push)
        if done % tenth == 0:
            checks.append((long.errors(), resident_megabytes()))
    for feeder in (long, short) if subject.takes_pdus else ():
        feeder.top.stop()
        feeder.top.wait()
    return *np.array(checks).T, seconds, short_seconds


@pytest.mark.parametrize("name", SYMBOLS)
def test_errors_memory_and_speed_hold(name):
    errors, megabytes, seconds, short_seconds = child.call(soak, name, cpu_seconds=1200)
    rates, ratio = errors / PERIOD, seconds / short_seconds
    print(
        f"{name}: symbol errors {rates[0]:.2e} then {rates[-1]:.2e} (worst {rates.max():.2e}); "
        f"{megabytes[1]:.1f} MB then {megabytes[-1]:.1f}; "
        f"{ratio:.1f} times a tenth's CPU, {seconds:.1f} s"
    )
    assert 50 < errors[0] < PERIOD / 100
    assert errors.max() <= 1.1 * errors[0] + 20
    assert megabytes[-1] <= megabytes[1] + 2
    assert ratio <= 11


def transmit(rounds, batch=1000):
    """Return the megabytes after each batch of packets, and the stream's last burst."""
    layout, message = mlse.layout.packet(), bytes(range(200))
    block, top = mlse.transmitter(layout), gr.top_block()
    length = len(block.modulate([message]))
    sink = blocks.vector_sink_c()
    top.connect(block, blocks.skiphead(gr.sizeof_gr_complex, (rounds * batch - 1) * length), sink)
    pdu, megabytes = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(message), list(message))), []
    top.start()
    for done in range(1, rounds + 1):
        for _ in range(batch):
            runs.post(block, "pdus", pdu)
        runs.wait_until(lambda due=done * batch * length: block.nitems_written(0) == due)
        megabytes.append(resident_megabytes())
    runs.wait_until(lambda: sink.nitems_read(0) == length)
    top.stop()
    top.wait()
    return megabytes, np.array(sink.data(), np.complex64)


def test_the_transmitter_s_memory_holds_and_its_last_packet_is_right():
    megabytes, last = child.call(transmit, 50, cpu_seconds=1200)
    print(f"transmitter: {megabytes[1]:.1f} MB then {megabytes[-1]:.1f}")
    [frame] = mlse.receiver(layout=mlse.layout.packet()).frames(last)
    assert frame.valid and frame.data == bytes(range(200)) and frame.choices["number"] == 49_999
    assert megabytes[-1] <= megabytes[1] + 2
