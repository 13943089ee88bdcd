"""What a result that serves as a table says about its own draws."""

import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class DrawsOrigin:
    """The keys that a fit estimated, and its cautions as the reader of a later result should see them."""

    fitted: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def origin_of_draws(file: object, folder: Path) -> DrawsOrigin:
    """A sweep or a search over a fit's draws hands on that fit's cautions. Other files have none."""
    if not isinstance(file, str) or not file.lower().endswith(".nc"):
        return DrawsOrigin()
    from sweep._netcdf_file import open_netcdf

    try:
        with open_netcdf(folder / Path(file).expanduser()) as result:
            document, kind = json.loads(result.study), result.kind
            cautions = json.loads(getattr(result, "cautions", "[]"))
        if kind != "fit":
            return DrawsOrigin(cautions=tuple((document["table"] or {}).get("cautions", ())))
        told = (f"the fit that gave these draws warned: {each}" for each in cautions)
        return DrawsOrigin(tuple(document["study"]["uncertain"]), tuple(told))
    except (OSError, TypeError, ValueError, AttributeError, KeyError):
        return DrawsOrigin()  # Reading the table says what is wrong with it, if anything.
