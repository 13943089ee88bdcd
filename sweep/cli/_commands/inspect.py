import json
from typing import Annotated

import typer

from sweep.cli._model_options import ModelName, Preset, Settings, chosen_model


def inspect(
    model: ModelName,
    preset: Preset = None,
    settings: Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as JSON.")] = False,
) -> None:
    """Print a model's R0, its formula and elasticities, and the equilibria with their stability."""
    from sweep.dynamics._inspect import inspection
    from sweep.report._terminal.inspection import print_inspection

    found = inspection.inspect(chosen_model(model, preset, settings))
    if as_json:
        print(json.dumps(found.to_dict(), indent=2, allow_nan=False))
    else:
        print_inspection(found)
