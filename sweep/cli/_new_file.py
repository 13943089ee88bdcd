"""Where a command may write a study or model file."""

import os
from pathlib import Path

from sweep._errors import Place


def check_new_file(output: Path, model: Path, overwrite: bool) -> None:
    place = Place(str(output))
    if not os.path.exists(output):
        return
    if not output.is_file():
        raise place.error("this is a folder or a device. Name a file, such as study.toml.")
    if output.samefile(model):
        raise place.error("this is the model file. Choose another name.")
    if not overwrite:
        raise place.error("this file exists. Choose another name, or replace it with --overwrite.")
