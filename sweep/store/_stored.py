"""Opening a stored result, and rebuilding its study."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from sweep._errors import InputError, Place
from sweep._files import NETCDF_SIGNATURES
from sweep._version import __version__
from sweep.store._faults import LockedError, lock_trouble
from sweep.store._handles import open_lazily
from sweep.store._inference import infer_roles, with_roles
from sweep.store._provenance import FORMAT_VERSION

if TYPE_CHECKING:
    from sweep.study._plan import StudyPlan


NOT_PLAIN = "the NetCDF library cannot use this path, which is not text in this system's encoding."


def has_plain_name(path: Path) -> bool:
    try:
        str(path).encode(sys.getfilesystemencoding())
    except UnicodeError:
        return False
    return True


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in NETCDF_SIGNATURES
    except OSError:
        return False


def open_result(source: str | os.PathLike[str] | xr.Dataset) -> xr.Dataset:
    """A result of any command, read lazily. Close it, or use it in a `with` block."""
    if isinstance(source, xr.Dataset):
        _check_format(source, result_place(source))
        return with_roles(source)
    place = Place(os.fspath(source))
    dataset = _open(Path(source).expanduser(), place)
    try:
        _check_format(dataset, place)
    except InputError:
        dataset.close()
        raise
    infer_roles(dataset)
    return dataset


def require_kind(result: xr.Dataset, *kinds: str) -> None:
    """Refuse a result that another command wrote. `kinds` are the commands, such as "run"."""
    if (kind := result.attrs.get("kind")) not in kinds:
        commands = " or ".join(f"`sweep {each}`" for each in kinds)
        raise result_place(result).error(f"this is a result of `sweep {kind}`. Give one of {commands}.")


@contextmanager
def reading(result: xr.Dataset) -> Iterator[None]:
    """Explain a failure to read a result that opened: another tool may have cut it down."""
    try:
        yield
    except (KeyError, RuntimeError) as error:
        raise result_place(result).error(
            f"part of this result is missing or damaged ({error}). `sweep run` on this file repeats it."
        ) from error


def result_place(result: xr.Dataset) -> Place:
    return Place(result.encoding.get("source", "the dataset"))


def stored_study(result: xr.Dataset) -> "StudyPlan":
    """The study of a result, with the n that it reached."""
    study = original_study(result)
    n = int(result.attrs.get("n", study.design.n))
    return study.resized(n)


def original_study(result: xr.Dataset) -> "StudyPlan":
    """The study of a result as it was given, with the seed that was used."""
    from sweep.study._planning import plan_as_stored

    place = result_place(result)
    if "study" not in result.attrs:
        raise place.error(f"this result of `sweep {result.attrs.get('kind')}` holds no study.")
    try:
        study = plan_as_stored(result.attrs["study"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise place.error("its `study` attribute is damaged. Run the study file again.") from error
    names = study.design.names
    if study.design.method == "table" and all(name in result for name in names):
        return plan_as_stored(result.attrs["study"], {name: result[name].values for name in names})
    return study


def current_fingerprints(result: xr.Dataset) -> Iterator[str]:
    """A study of a built-in model stays the same study when a release rewrites that model's file."""
    from sweep.language._load import built_in_names, read_model
    from sweep.study._source import from_document

    with suppress(ValueError, KeyError, TypeError):
        document = json.loads(result.attrs["study"])
        name = document["model"]["label"].removesuffix(".toml")
        if name in built_in_names() and result.attrs["source"] != f"episweep {__version__}":
            document["model"]["text"] = read_model(name)[0]
            yield from_document(json.dumps(document), None).fingerprint()


def _open(path: Path, place: Place) -> xr.Dataset:
    if not path.is_file():
        raise place.error(
            f"{'this is not a file' if path.exists() else 'no such file'}. Name a result (.nc)."
        )
    if not os.access(path, os.R_OK):
        raise place.error("you have no permission to read this file.")
    if not is_netcdf(path):
        raise place.error("this is not a NetCDF file. Name a result that `sweep run STUDY` wrote.")
    if not has_plain_name(path.resolve()):
        raise place.error(f"{NOT_PLAIN} Rename the file or its folder.")
    dates = xr.coders.CFDatetimeCoder(time_unit="s")  # nanoseconds reach back only to 1678
    try:
        return open_lazily(path, decode_times=dates, decode_timedelta=False)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        if trouble := lock_trouble(path):
            raise LockedError(str(place.error(trouble))) from error
        raise place.error(
            "this NetCDF file is damaged or incomplete. Copy it again, or run its study again."
        ) from error


def _check_format(dataset: xr.Dataset, place: Place) -> None:
    version = dataset.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1 or "fingerprint" not in dataset.attrs:
        raise place.error("this is not a result of episweep, or it has lost its attributes.")
    if version > FORMAT_VERSION:
        raise place.error(
            f"this result has format version {version}, and this episweep reads up to version "
            f"{FORMAT_VERSION}. Upgrade episweep."
        )
