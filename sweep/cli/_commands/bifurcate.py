import re
from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place, printable, suggest
from sweep.cli._model_options import ModelName, Preset, Settings, chosen_model


def bifurcate(
    model: ModelName,
    parameter: Annotated[str, typer.Argument(help="The parameter to vary.")],
    low: Annotated[str, typer.Argument(help="Its lowest value.")],
    high: Annotated[str, typer.Argument(help="Its highest value.")],
    preset: Preset = None,
    settings: Settings = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The result. Default: results/MODEL-PARAMETER.nc."
        ),
    ] = None,
    plot: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf. Default: a .png beside the result."),
    ] = None,
    state: Annotated[str | None, typer.Option(help="The state to show. Default: the first infected.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the files even if they hold something else.")
    ] = False,
) -> None:
    """Follow the equilibria along one parameter, and find transcritical points, folds and Hopf points."""
    from sweep._element import array_of
    from sweep.dynamics import _bifurcate
    from sweep.model._model import definition_of
    from sweep.model._steady.reduction import reduce_system
    from sweep.plot import bifurcation
    from sweep.report._plots.files import SUFFIXES, check_figure_path, save_figure
    from sweep.report._terminal.bifurcation import print_bifurcation

    chosen = chosen_model(model, preset, settings)
    if state is not None:
        system = definition_of(chosen).system
        states = dict.fromkeys(map(array_of, reduce_system(system).full))
        if array_of(state) not in states:
            raise Place("--state").error(
                f'"{state}" is not a state with an equilibrium. {suggest(state, states)}'
            )
        system.specification.elements(state, Place("--state"))
    stem = "-".join(
        filter(
            None,
            [
                Path(model).stem,
                preset if (preset or "").isidentifier() else "",
                *re.findall(r"\w+", parameter),
            ],
        )
    )
    out = f"results/{stem}.nc" if output is None else output
    if out.lower().endswith(SUFFIXES):
        out, plot = f"{out[:-4]}.nc", plot or out
    figure = check_figure_path(plot or f"{out.removesuffix('.nc')}.png", overwrite)
    result = _bifurcate.bifurcate(chosen, parameter, low, high, out, overwrite=overwrite)
    print_bifurcation(result, state)
    save_figure(lambda: bifurcation(result, state), figure, overwrite)
    print(f"\nWrote {printable(out)} and {printable(str(figure))}")
