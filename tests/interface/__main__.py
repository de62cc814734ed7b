"""Adds what is new in the public interface to record.txt, and removes nothing.

PYTHONPATH=build/stage:tests python3 -m interface
"""

from . import record

recorded = record.read()
for survey in record.SURVEYS.values():
    for section, lines in survey().items():
        kept = recorded.setdefault(section, [])
        for line in record.add(kept, lines):
            print(f"[{section}] {line}")
record.write(recorded)
