"""Opening an SBML file as plain data, and refusing what episweep cannot compute."""

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import libsbml

from sweep._errors import Place
from sweep.language._sbml.validity import breaches

_DEEPEST = 200  # libSBML reads by recursion, and would crash
_PACKAGE = re.compile(r"https?://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_WITHOUT_EFFECT = ("layout", "render", "groups")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


def read_document(data: bytes, place: Place) -> Any:
    text = _DECLARATION.sub("", _checked_text(data, place))
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if document.getLevel() == 1:
        raise place.error("is in SBML level 1. Convert it to level 2 or 3.")
    for error in (document.getError(at) for at in range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            fault = error.getShortMessage().rstrip(".")
            raise place.error(f"line {error.getLine()} is not valid SBML: {fault}. Correct the file.")
    if document.getModel() is None:
        raise place.error("holds no SBML model. Give a file with a <model>.")
    for feature in _unsupported(document.getModel()):
        raise place.error(f"has {feature}, which episweep does not support. Remove or rewrite it.")
    for breach in breaches(document.getModel()):
        raise place.error(f"has {breach}. SBML forbids that, as it can be read two ways. Correct the file.")
    return document


def _checked_text(data: bytes, place: Place) -> str:
    """Decode the file, and refuse entities, with which libSBML could load other files."""
    parser, depth, encodings = expat.ParserCreate(namespace_separator=" "), 0, ["utf-8"]

    def refuse_doctype(*_: object) -> None:
        raise place.error(
            "has a DOCTYPE, which could load other files and which SBML never needs. Remove it."
        )

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if not depth and tag.rpartition(" ")[2] != "sbml":
            raise place.error("is XML, but not SBML. Give an SBML file or a model file.")
        if (depth := depth + 1) > _DEEPEST:
            raise place.error(f"is nested over {_DEEPEST} deep. Name the parts of its longest formula.")
        for key in (tag, *(key for key in attributes if not key.endswith(" required"))):
            if (found := _PACKAGE.match(key)) and found[1] not in _WITHOUT_EFFECT:
                remedy = "Flatten it first" if found[1] == "comp" else "Give a model in SBML's core"
                raise place.error(
                    f'uses the SBML package "{found[1]}", which episweep does not support. {remedy}.'
                )

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartDoctypeDeclHandler, parser.StartElementHandler, parser.EndElementHandler = (
        refuse_doctype,
        start,
        end,
    )
    parser.XmlDeclHandler = lambda _, encoding, __: encodings.append(encoding or "utf-8")
    try:
        if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
            data = _DECLARATION.sub("", data.decode("utf-16")).encode()
        data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
        parser.Parse(data, True)
        return data.decode(encodings[-1])
    except expat.ExpatError as error:
        raise place.error(f"is not well-formed XML: {error}. Save it again.") from None
    except (LookupError, ValueError) as error:
        if str(error).startswith(str(place)):
            raise
        raise place.error("is in an encoding that cannot be read. Save it as UTF-8.") from None


def _unsupported(model: Any) -> Iterator[str]:
    if any(rule.isAlgebraic() and rule.isSetMath() for rule in model.getListOfRules()):
        yield "an algebraic rule"
    if any(each.isSetMath() for each in model.getListOfConstraints()):
        yield "a constraint"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f'the fast reaction "{reaction.getId()}"'
        if not reaction.isSetKineticLaw():
            yield f'no kinetic law for the reaction "{reaction.getId()}"'
    for at, event in enumerate(model.getListOfEvents(), 1):
        which = f'the event "{event.getId()}"' if event.getId() else f"event {at}"
        if event.isSetPriority() and event.getPriority().isSetMath():
            yield f"a priority in {which}"
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            yield f"a delay other than 0 in {which}"
