import json
from enum import StrEnum
from typing import Annotated

import typer


class Kind(StrEnum):
    model = "model"
    study = "study"


def schema(kind: Annotated[Kind, typer.Argument(help="Which kind of file.")]) -> None:
    """Print the JSON Schema of model files or study files, for an editor."""
    from sweep.language._schema import ModelFile
    from sweep.study._schema import StudyFile

    shape = (ModelFile if kind == Kind.model else StudyFile).model_json_schema()
    print(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **shape}, indent=2))
