import shlex
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
import xarray as xr
from matplotlib import pyplot

import sweep
from sweep.report._page.equations import typeset
from tests.report import studies


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.parts, self.blocks = [], [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = "".join(self.parts).replace("\N{NO-BREAK SPACE}", " ")

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.parts.append(data)
        if self.tags[-1:] == ["pre"] and data.strip():
            self.blocks.append(data)

    @property
    def figures(self):
        """The text of each, which also shows that it is well-formed."""
        pictures = [unquote(each.partition(",")[2]) for each in self.addresses if each.startswith("data:")]
        return ["".join(ElementTree.fromstring(picture).itertext()) for picture in pictures]


def test_report_is_one_file_that_opens_with_findings_and_can_be_repeated(cli, decay):
    Path("my result.nc").write_bytes(Path(decay.encoding["source"]).read_bytes())
    outcome = cli("report", "my result.nc", "--only", "left")
    assert (outcome.code, outcome.out, outcome.err) == (0, "Wrote my result.html\n", "")
    page = Page("my result.html")
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert not {"script", "link"} & set(page.tags)
    order = [
        "The median of left is",
        "Every run is above 1 at day 0.",
        "How often left is above 1.",
        "No run failed.",
        "The course of left",
        "dy/dt=−(a + u) · y",
        "uniform, 0 to 1",
        "seed 1",
    ]
    assert sorted(order, key=page.text.index) == order
    assert any("What drives left, over time" in figure for figure in page.figures)
    assert not any("product" in figure for figure in page.figures)
    assert not pyplot.get_fignums()

    assert cli(*shlex.split(page.blocks[0])[1:]).code == 0
    with xr.open_dataset("repeat.nc") as repeated:
        assert repeated["left"].equals(decay["left"])


def test_users_text_stays_text(hostile, tmp_path):
    page = Page(sweep.write_report(hostile, tmp_path / "page.html"))
    assert not {"script", "b"} & set(page.tags)
    assert page.tags.count("img") == len(page.figures)
    assert page.text.count(f"</title>{studies.MARKUP}") == 2
    assert "where(a<β, −a, _c)" in page.text
    assert not {"\x1b", "\u202e"} & set(page.text)
    assert any(studies.GROUP in figure for figure in page.figures)


def test_summary_only_result_gets_what_needs_no_runs(make, tmp_path):
    study = studies.LINEAR | {"grid": {}, "compare": None, "store": {"keep": "summary"}}
    page = Page(sweep.write_report(make(study), tmp_path / "page.html"))
    assert "exceeds 2.2 is 16%" in page.text
    assert any("from the stored quantiles" in figure for figure in page.figures)
    assert not any("against the parameters" in figure for figure in page.figures)


def test_optimize_result_shows_its_schedule_and_the_same_bytes_twice(scheduled, tmp_path):
    first, second = (sweep.write_report(scheduled, tmp_path / name) for name in ("a.html", "b.html"))
    page = Page(first)
    assert "The best schedule" in page.text
    assert "u__0" not in page.text
    assert any("The chosen schedule" in figure for figure in page.figures)
    assert first.read_bytes() == second.read_bytes()


def test_optimize_page_names_the_sample_and_the_solver_that_were_used(make, tmp_path):
    study = {
        "seed": 1,
        "uncertain": studies.UNIFORM,
        "design": {"method": "sobol", "n": 64},
        "solver": {"t_end": 4},
        "outputs": {"J": "integral((u - t / 4)^2 + 1000 * a + b)"},
        "policy": {"controls": {"u": [0, 1]}, "minimize": "J"},
    }
    text = Page(sweep.write_report(make(study, command=sweep.optimize), tmp_path / "a.html")).text
    assert "Sobol sequence, n = 64" in text
    assert "taylor, from time 0 to 4" in text
    # The mean is 2,002.3, and the half-width 1.96 * 4000 / sqrt(12 * 4096).
    assert "the mean of J is 2,002 ± 35." in text


def test_bifurcation_is_repeated_by_the_command_on_its_page(cli, folded):
    page = Page(sweep.write_report(folded, "fold.html"))
    assert "Fold at r =" in page.text
    command, model = page.blocks
    Path("model.toml").write_text(model)
    assert cli(*shlex.split(command)[1:]).code == 0
    with xr.open_dataset("results/model-r.nc") as repeated:
        assert repeated["x"].values == pytest.approx(folded["x"].values)


def test_result_in_which_every_run_failed(failing, tmp_path):
    page = Page(sweep.write_report(failing, tmp_path / "page.html", at={"u": 2}))
    assert "640 failed (100%)" in page.text
    assert not page.figures


def test_only_a_report_is_replaced(cli, scheduled):
    sweep.write_report(scheduled, "page.html")
    sweep.write_report(scheduled, "page.html")
    Path("mine.html").write_text("<p>my own page")
    with pytest.raises(sweep.InputError, match="--overwrite"):
        sweep.write_report(scheduled, "mine.html")
    assert Path("mine.html").read_text() == "<p>my own page"
    assert Page(sweep.write_report(scheduled, "mine.html", overwrite=True)).figures


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "result.nc", "--overwrite"], "ends in .html"),
        (["-o", "."], "is a folder"),
        (["-o", "page.html", "--only", "y"], 'Did you mean "Y"'),
        (["-o", "page.html", "--at", "u"], "NAME=VALUE"),
    ],
)
def test_bad_input_writes_nothing(cli, linear, arguments, message):
    outcome = cli("report", linear.encoding["source"], *arguments)
    assert outcome.code == 2
    assert message in outcome.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("beta_h * I^2", "<var>β<sub>h</sub></var> · <var>I</var><sup>2</sup>"),
        ("new_cases-1e-3", "new_cases−1e-3"),
        ("2^3^2", "2^3<sup>2</sup>"),
        ("2**2.5e3", "2^2.5e3"),
        ("x_ < _y", "x_ &lt; _y"),
    ],
)
def test_typesetting_keeps_the_meaning(text, expected):
    assert typeset(text, {"beta": "β"}) == expected
