"""What a result that serves as a table says about its own draws."""

import json
from dataclasses import dataclass
from pathlib import Path

from sweep._errors import Place


@dataclass(frozen=True)
class DrawsOrigin:
    """The stored study of a fit, and its cautions as the reader of a later result should see them."""

    fit_document: str = ""
    cautions: tuple[str, ...] = ()


def origin_of_draws(file: object, folder: Path, place: Place) -> DrawsOrigin:
    """A sweep or a search over a fit's draws hands on that fit's cautions. Other files have none."""
    if not isinstance(file, str) or not file.lower().endswith(".nc"):
        return DrawsOrigin()
    from sweep._netcdf_file import open_netcdf

    try:
        with open_netcdf(folder / Path(file).expanduser()) as result:
            text, kind, has_draws = result.study, result.kind, result.design != "best"
            cautions = json.loads(getattr(result, "cautions", "[]"))
        document = json.loads(text)
        if kind != "fit":
            return DrawsOrigin(cautions=tuple((document["table"] or {}).get("cautions", ())))
        fitted = document["study"]["uncertain"]
    except (OSError, TypeError, ValueError, AttributeError, KeyError):
        return DrawsOrigin()  # Reading the table says what is wrong with it, if anything.
    if fitted and not has_draws:
        raise place.error('this fit has no draws. Fit again without [fit] method = "best".')
    return DrawsOrigin(text, tuple(f"the fit that gave these draws warned: {each}" for each in cautions))
