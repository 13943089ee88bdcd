"""Reading users' text files as editors really save them, and replacing files whole."""

import re
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

import pydantic

from sweep._encodings import decode
from sweep._errors import IN_USE, Place, is_in_use, suggest

MAX_TOML_BYTES = 16 * 2**20
NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")

# What word processors and PDF viewers put in place of ASCII.
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
)
_PLAIN_TOML = PLAIN_CHARACTERS | str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''", "\u200b\ufeff")
_STRING_OR_COMMENT = re.compile(r"""("{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)""")
_BARE_KEY = re.compile(r"(^[ \t]*|[{,][ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=)", re.MULTILINE)


class Table(pydantic.BaseModel):
    """A table of a TOML file, in which an unknown key is an error."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


Schema = TypeVar("Schema", bound=pydantic.BaseModel)


def read_text(path: Path) -> str:
    """The text of a model or study file."""
    place = Place(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except FileNotFoundError:
        beside = [p.name for p in path.parent.glob("*.toml")]
        raise place.error(
            f"no such file. {suggest(path.name, beside) if beside else 'Check the path.'}"
        ) from None
    except OSError as error:
        raise place.error(f"cannot be read ({error.strerror}). Give the path of a TOML file.") from None
    if len(data) > MAX_TOML_BYTES:
        raise place.error(f"is over the limit of {MAX_TOML_BYTES >> 20} MiB. Is it the right file?")
    decoded = decode(data, place)
    # Garbled comments do no harm.
    code = _STRING_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], decoded.text)
    if decoded.guesses and not code.isascii():
        raise place.error(
            f"is not UTF-8, and its code page is unsure (perhaps {' or '.join(decoded.guesses)}). "
            "Save it as UTF-8."
        )
    return decoded.text


def parse_toml(text: str, file: str) -> dict[str, Any]:
    """TOML, forgiving pasted dashes, quotes and spaces, and unquoted keys such as β."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [_BARE_KEY.sub(r'\1"\2"', part.translate(_PLAIN_TOML)) for part in parts[::2]]
    try:
        return tomllib.loads("".join(parts))
    except RecursionError:
        raise Place(file).error("lists or tables are nested too deeply. Flatten them.") from None
    except ValueError as error:
        found = re.search(r"line (\d+), column (\d+)", str(error))
        line, column = (text.split("\n")[int(found[1]) - 1], int(found[2])) if found else ("", 1)
        message = f"not valid TOML: {error}. {_toml_remedy(str(error), line)}"
        raise Place(file).error(message, line, (column - 1, column)) from None


def _toml_remedy(error: str, line: str) -> str:
    if "overwrite" in error or "twice" in error:
        return "Each key and table may appear once."
    if "\\" in line:
        return "Write paths with / or inside 'single quotes'."
    return 'Write key = value, with decimal points, and with text and expressions in quotes, as in "1/14".'


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))


def validate(schema: type[Schema], data: Any, file: str) -> Schema:
    try:
        return schema.model_validate(data)
    except pydantic.ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also shows as a missing one, and a union reports every member: show the most specific.
    error = max(errors, key=lambda e: (e["type"] == "extra_forbidden", len(_keys(data, e["loc"]))))
    keys = _keys(data, error["loc"])
    if error["type"] == "missing":
        keys.append(str(error["loc"][-1]))
        message = "is missing. Add it."
    elif error["type"] == "extra_forbidden":
        message = f"unknown key. {suggest(keys[-1], _known_keys(schema, error['loc'][:-1]))}"
    elif error["type"] in ("value_error", "assertion_error"):
        message = error["msg"].split(", ", 1)[-1]
    else:
        wanted = [_wanted(e["type"], e["msg"]) for e in errors if _keys(data, e["loc"]) == keys]
        message = f"should {' or '.join(dict.fromkeys(wanted))}, but is {str(error['input'])[:60]!r}."
    table, key = (keys[0], ".".join(keys[1:])) if len(keys) > 1 else ("", "".join(keys))
    raise Place(file, table, key).error(message)


def _wanted(kind: str, message: str) -> str:
    if kind in ("dict_type", "model_type", "model_attributes_type"):
        return "be a table"
    return message.split("should ", 1)[-1].replace("a valid ", "a ").replace("a integer", "an integer")


def _keys(data: Any, location: tuple[int | str, ...]) -> list[str]:
    """The steps of pydantic's location that are in the file, without its labels for union members."""
    keys = []
    for step in location:
        if isinstance(data, dict) and step in data:
            keys.append(str(step))
            data = data[step]
        elif isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            keys[-1] += f" (item {step + 1})"
            data = data[step]
    return keys


def _tables_in(annotation: Any) -> list[type[pydantic.BaseModel]]:
    if (
        isinstance(annotation, type)
        and not get_args(annotation)
        and issubclass(annotation, pydantic.BaseModel)
    ):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]


def _known_keys(schema: type[pydantic.BaseModel], location: tuple[int | str, ...]) -> list[str]:
    tables = [schema]
    for step in location:
        fields = [table.model_fields[step] for table in tables if step in table.model_fields]
        inner = [table for field in fields for table in _tables_in(field.annotation)]
        tables = inner or [table for table in tables if table.__name__ == step] or tables
    return list({field.alias or name: 0 for table in tables for name, field in table.model_fields.items()})


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the block has ended well."""
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        trouble = (
            IN_USE if is_in_use(error) else f"cannot be written ({error.strerror}). Choose another place."
        )
        raise Place(str(path)).error(trouble) from None
    finally:
        if partial.exists():
            partial.unlink()
