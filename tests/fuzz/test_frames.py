# SPDX-License-Identifier: GPL-3.0-or-later
"""Any layout that loads, and any header that comes over the air, is safe to act on."""

import contextlib
import random

import numpy as np
import pytest
from gnuradio import mlse
from gnuradio.mlse import layout as lay
from gnuradio.mlse._simulate import Link
from gnuradio.mlse.layout import Checked, Choice, Coded, Data, Field, Header, Known, Repeat
from guard import SEED, TRIALS, guarded
from mutations import edited
from stored import VERSION_1

BPSK, QPSK = [1, -1], [1, 1j, -1j, -1]
WORD = Known(np.random.default_rng(0).choice(QPSK, 64))
GUARD = Known([1, 1, -1, 1])
K3 = lay.convolutional(0o5, 0o7)
LINK = Link([(0, 1), (1, 0.3j)], 25, cfo=0.002, lead=60, tail=60)
MESSAGE = b"an honest message."


def headed(fields, *body):
    bits = sum(field.width for field in fields)
    return [WORD, Header([Checked([Data(bits + 16, BPSK)], lay.CRC16), GUARD], fields), *body]


COUNTED = headed(
    [Field("outer", 32, value=2), Field("inner", 32, value=3), Field("count", 32, value=12)],
    Repeat([Repeat([Data("count", QPSK), GUARD], "inner"), GUARD], "outer"),
)
#: An honest frame of each carries `MESSAGE`.
LAYOUTS = {
    "packet": lay.packet(),
    "gnuradio_packet": lay.gnuradio_packet(),
    "stored": lay.load(VERSION_1 / "layout.json"),
    "counts": COUNTED,
    "coded count": headed([Field("count", 32, value=144)], Coded([Data("count", QPSK)], K3)),
    "length and branch": headed(
        [Field("size", 32, "length", 7, 3), Field("mode", 8, value=1)],
        Checked([Choice({1: [Data(None, BPSK)], 2: [Data(None, QPSK)]}, field="mode")]),
    ),
}


def forged(layout, rng):
    """Return a frame whose header passes its CRC, but holds anything. Random data follows."""
    at = next(i for i, segment in enumerate(layout) if isinstance(segment, Header))
    fields = []
    for field in layout[at].fields:
        most = 2**field.width - 1
        odd = rng.choice([0, 0, 1, most, most - 1, rng.randint(0, most), rng.randint(0, 99) & most])
        fields.append(Field(field.name, field.width, value=rng.choice([field.value, odd, odd])))
    if "length_again" in [field.name for field in fields] and rng.random() < 0.8:
        fields[1] = Field("length_again", 16, value=fields[0].value)
    segments = [*layout[:at], Header(layout[at].segments, fields), Data(None, QPSK)]
    forger = lay.Layout(segments, **vars(lay.Layout() if type(layout) is list else layout))
    print({field.name: field.value for field in fields})
    return mlse.transmitter(forger).symbols(rng.randbytes(rng.choice([1, 30, 200])))


def after_forgeries(name):
    """Yield the frames that are received where an honest one follows a forged one."""
    layout, rng = LAYOUTS[name], random.Random(f"{SEED} {name}")
    honest, receiver = mlse.transmitter(layout).symbols(MESSAGE), mlse.receiver(layout=layout)
    for trial in range(TRIALS // 10):
        symbols = np.r_[forged(layout, rng), np.zeros(rng.choice([0, 300])), honest]
        samples = LINK.send(symbols, np.random.default_rng(trial))
        with guarded():
            frames = receiver.frames(samples)
        assert sum(len(frame.bits) for frame in frames) < 20 * len(symbols)
        yield frames


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_forged_header_gives_no_valid_message(name):
    for frames in after_forgeries(name):
        assert {frame.data for frame in frames if frame.valid} <= {MESSAGE}


@pytest.mark.parametrize(
    "name",
    ["packet", "gnuradio_packet", "stored", "length and branch"],
)
def test_with_a_crc_a_forged_header_does_not_cost_the_next_frame(name):
    for frames in after_forgeries(name):
        assert MESSAGE in [frame.data for frame in frames if frame.valid]


@pytest.mark.parametrize("name", ["stored", "counts", "coded count", "length and branch"])
def test_an_edited_layout_is_refused_or_runs(tmp_path, name):
    """After a failure, the file that caused it is in `tmp_path`."""
    path, ran = tmp_path / "layout.json", 0
    lay.save(LAYOUTS[name], path)
    whole, unedited = path.read_bytes(), mlse.transmitter(LAYOUTS[name]).modulate([MESSAGE], gap=50)
    for trial in range(TRIALS // 2):
        path.write_bytes(edited(whole, f"{SEED} {name} {trial}"))
        with guarded():
            try:
                layout = lay.load(path)
                receiver = mlse.receiver(layout=layout, output="llr")
            except ValueError as error:
                assert "layout" in str(error) and "\n" not in str(error)
                continue
            samples = unedited
            with contextlib.suppress(ValueError):  # It may have no room for this message.
                samples = np.r_[mlse.transmitter(layout).modulate([MESSAGE])[:20_000], samples]
            assert np.isfinite(receiver.equalize(samples)).all()
            ran += 1
    assert 0 < ran < TRIALS // 2
