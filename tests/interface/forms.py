"""The GNU Radio Companion forms."""

from pathlib import Path

import yaml

_FILES = sorted((Path(__file__).parents[2] / "grc").glob("*.block.yml"))
FORMS = {form["id"]: form for form in (yaml.safe_load(path.read_text()) for path in _FILES)}
