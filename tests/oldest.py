"""Prints a constraints file that holds each dependency to its lower bound, for `make test-oldest`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        if ">=" in requirement:
            print(requirement.replace(">=", "=="))
