"""A chosen policy, a comparison and a frontier as text."""

import json
import sys
from itertools import islice

import numpy as np
import xarray as xr

from sweep.policy._comparing.recommendation import recommendation, setting_text
from sweep.policy._findings import answer, cautions
from sweep.report._decision import words
from sweep.report._export.csv_file import write_tables
from sweep.report._positions import labelled_by_date
from sweep.report._search.tables import search_tables
from sweep.report._selection import At, selected
from sweep.report._tables import policy as tables
from sweep.report._terminal.result import print_cautions
from sweep.report._terminal.text import print_line, show_table
from sweep.store._provenance import cautions_of

_MOST_DECISIONS = 4


def print_policy(result: xr.Dataset, with_cautions: bool = True, at: At = None) -> None:
    """Leave the cautions out where they have been given as warnings already."""
    with selected(result, at) as selection:
        result = selection.data
        print_line(", at ".join(filter(None, [result.attrs["title"], selection.where()])), "bold")
        for sentence in answer(result):
            print_line(sentence)
        for table in search_tables(selection):
            print_line()
            show_table(table, with_caption=False)
    print_cautions([*cautions(result), *cautions_of(result)] if with_cautions else ())


def print_comparison(comparison: xr.Dataset) -> None:
    comparison = labelled_by_date(comparison)
    attrs = comparison.attrs
    baseline = setting_text(json.loads(attrs["baseline"]))
    print_line(f"{attrs['outcome']} averted, against {baseline} on the same samples", "bold")
    show_table(tables.options_table(comparison), with_caption=False)
    if "evpi" in comparison:
        _print_decisions(comparison)


def _print_decisions(comparison: xr.Dataset) -> None:
    is_range = words.has_prices(comparison)
    settings = comparison["evpi"].isel(price=0) if is_range else comparison["evpi"]
    for position in islice(np.ndindex(settings.shape), _MOST_DECISIONS):
        options = comparison.isel(dict(zip(settings.dims, position, strict=True)))
        print_line()
        if where := setting_text({name: options[name].item() for name in settings.dims}):
            print_line(f"The decision for {where}", "bold")
        print_line(" ".join(words.price_sentences(options) if is_range else recommendation(options)))
        for table in [words.price_table(options)] if is_range else tables.information_tables(options):
            show_table(table, with_caption=False)
        for sentence in words.gain_sentences(options):
            print_line(sentence)
    if settings.size > _MOST_DECISIONS:
        print_line(f"This shows {_MOST_DECISIONS} of {settings.size:,} decisions. For all, add --csv.")


def print_frontier(frontier: xr.Dataset) -> None:
    table = tables.frontier_table(labelled_by_date(frontier))
    print_line(table.caption, "bold")
    show_table(table, with_caption=False)


def print_csv(dataset: xr.Dataset) -> None:
    write_tables(sys.stdout, [tables.every_variable(dataset)])
