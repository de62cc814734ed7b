"""Sets a block's lock beside the truth of its decisions."""

from types import SimpleNamespace

import numpy as np


def judge(block, samples, sent=None):
    """Return .items, and for each of them .locked; with the indices `sent`, also .wrong."""
    stream = block.stream()
    first, tags = stream.push(samples), stream.tags
    items = np.r_[first, stream.finish()]
    locked = np.zeros(len(items), bool)
    for tag in tags + stream.tags:
        if tag.key == "lock":
            locked[tag.offset :] = tag.value
    wrong = None if sent is None else items != sent
    return SimpleNamespace(
        items=items, locked=locked, wrong=wrong, status=stream.status(), tags=tags + stream.tags
    )
