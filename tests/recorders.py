"""Writes files as recorders do."""

import struct

import numpy as np
import pmt
from gnuradio import blocks, gr


def chunk(name, body, size=None):
    body = bytes(body)
    return name + struct.pack("<I", len(body) if size is None else size) + body


def wav(*chunks, channels=2, code=1, bits=16, block=None):
    stride = channels * bits // 8
    layout = struct.pack("<HHIIHH", code, channels, 12000, 12000 * stride, block or stride, bits)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", layout) + b"".join(chunks))


def write_file_meta(path, values, kind="FLOAT", segment=7000, detached=False, tags=()):
    """Through GNU Radio's own sink, at 48 kHz. A tag is an offset, a key and a value."""
    size, kind = values.itemsize, getattr(blocks, f"GR_FILE_{kind}")
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern(k), v, pmt.PMT_F)) for at, k, v in tags]
    source = blocks.vector_source_b(values.view(np.uint8), False, size, tags)
    is_complex = values.dtype.kind in "cV"
    layout = (kind, is_complex, segment, pmt.make_dict(), detached)
    top, sink = gr.top_block(), blocks.file_meta_sink(size, str(path), 48000, 1, *layout)
    top.connect(source, sink)
    top.run()
    sink.close()
