#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the receiver's bit error rates with interference, antennas and long channels."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import spoilers

FRAMES = 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    first = FRAMES * parser.parse_args().seed
    print("| Case | Bit error rate | Frames locked |\n|---|---|---|")
    for name, case in spoilers.CASES.items():
        rates, locked = [], 0
        for seed in range(first, first + FRAMES):
            scene = spoilers.scene(seed, **case)
            frames = scene.receiver().frames(scene.samples)
            rates.append(scene.ber(frames))
            locked += any(frame.locked for frame in frames)
        print(f"| {name} | {np.mean(rates):.1e} | {locked} |")


if __name__ == "__main__":
    main()
