"""Values for the built-in models from SymPy, SciPy and CasADi alone, independent of episweep."""

import json
from pathlib import Path

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
PRESETS = [(model, preset) for model, presets in REFERENCE["models"].items() for preset in presets]
