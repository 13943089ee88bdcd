"""The manual's examples run, page by page, and its links lead somewhere.

A `toml` block that opens with `# name.toml` is saved under that name. `python` blocks and the `sweep`
commands of `sh` blocks are run. Other blocks are only shown.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

import sweep
from kernels.status import Status
from sweep.cli._app import app
from sweep.language._expressions.functions import FUNCTIONS
from sweep.model._terms import STEADY_TERMS, TRAJECTORY_TERMS

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [path for path, text in PAGES.items() if re.search("^```(python|sh)$", text, re.MULTILINE)]


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda path: path.name)
def test_examples_run(page, cli, tmp_path):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    scope = {}
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            (tmp_path / name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "sweep", line
                redirect = arguments.index(">") if ">" in arguments else None
                outcome = cli(*arguments[:redirect])
                assert outcome.code == 0, f"{line}\n{outcome.err}"
    plt.close("all")


def anchors(text):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", PAGES[page])):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(PAGES[target]), f"{file}#{anchor}"


def test_every_public_name_exists_and_is_in_the_api_page():
    for name in set(sweep.__all__) - {"__version__"}:
        assert getattr(sweep, name)
        assert f"`{name}" in PAGES[ROOT / "docs" / "api.md"]


def test_every_command_is_in_the_commands_page():
    commands = [path.stem.rstrip("_") for path in ROOT.glob("sweep/cli/_commands/[a-z]*.py")]
    assert commands
    assert [name for name in commands if f"`sweep {name}" not in PAGES[ROOT / "docs" / "commands.md"]] == []


def unlisted(names, *pages):
    """Those that stand in no code of these pages, or of the whole manual."""
    texts = [PAGES[ROOT / "docs" / f"{page}.md"] for page in pages] or PAGES.values()
    code = " ".join(re.findall(r"`+([^`]+)`+", "\n".join(texts)))
    assert names
    return sorted(set(names) - set(re.findall(r"--[a-z-]+|\w+", code)))


def test_every_term_function_status_and_plot_is_in_its_page():
    assert unlisted([*TRAJECTORY_TERMS, *STEADY_TERMS], "outputs") == []
    assert unlisted([status.name.lower() for status in Status], "results") == []
    assert unlisted(sweep.plot.__all__, "reports") == []
    assert unlisted(FUNCTIONS, "model-files") == []


@pytest.mark.parametrize("kind", ["model", "study"])
def test_every_key_is_in_the_manual(kind, cli):
    schema = json.loads(cli("schema", kind).out)
    tables = [schema, *schema["$defs"].values()]
    assert unlisted([key for table in tables for key in table.get("properties", ())]) == []


def test_every_flag_is_in_the_manual():
    options = [each for command in typer.main.get_command(app).commands.values() for each in command.params]
    spellings = [[*each.opts, *each.secondary_opts] for each in options if each.param_type_name == "option"]
    assert [names for names in spellings if len(unlisted(names)) == len(names)] == []


def test_the_files_that_the_architecture_names_exist():
    paths = re.findall(r"`((?:kernels|sweep|tests)/[\w/.]+)`", PAGES[ROOT / "docs" / "architecture.md"])
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_experiment_is_in_the_gallery():
    studies = [path.name for path in ROOT.glob("experiments/*.toml")]
    assert studies
    assert [name for name in studies if f"/{name})" not in PAGES[ROOT / "docs" / "gallery.md"]] == []


def test_every_page_is_in_the_menu_of_the_site():
    menu = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    assert [path.name for path in ROOT.glob("docs/*.md") if f"- {path.name}\n" not in menu] == []
