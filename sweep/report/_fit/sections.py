"""A fit's findings, figures and tables, by subject."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sweep._words import amount, counted, listed, number, percent
from sweep.fitting._coverage import coverage, series_names
from sweep.report._findings.wording import named
from sweep.report._fit import plots
from sweep.report._fit.quantities import Reproduction, Scalar, reproduction, scalars
from sweep.report._section import Exhibit, Finding, Section
from sweep.report._selection import Selection
from sweep.report._table import Table
from sweep.report._terminal.fit import HEADINGS, cells_of

_MOST_SENTENCES = 12
_MOST_ROWS = 200


def fit_summary(fit: Selection) -> str:
    values = sum(coverage(fit.data, name, held_out=False).values for name in series_names(fit.data))
    fitted = (
        f"{counted(len(fit.study.design.names), 'parameter')} of the model {fit.data.attrs['model_name']}"
    )
    return f"A fit of {fitted} to {counted(values, 'value')} of {listed(series_names(fit.data))}."


def fit_findings(fit: Selection) -> Iterator[Finding]:
    data = fit.data
    if not data["fit_status"]:
        least = min(data[f"{name}_ess"].item() for name in fit.study.design.names)
        yield Finding(
            f"The fit converged. Its independent replicates agree well enough for at least {least:,.0f} of "
            f"the {data.sizes['sample']:,} draws to count as independent."
        )
        evidence = f"{data['log_evidence'].item():.2f} ± {data['log_evidence_error'].item():.2f}"
        yield Finding(
            f"The log evidence is {evidence}. Of two models of the same data, the higher is likelier."
        )


def fit_sections(fit: Selection) -> list[Section]:
    return [_data(fit), _estimates(fit), _reproduction(fit, reproduction(fit.data, fit.study))]


def _data(fit: Selection) -> Section:
    findings, figures = [], []
    for name in series_names(fit.data):
        findings.append(
            Finding(f"Of the fitted values of {name}, {coverage(fit.data, name, held_out=False)}.")
        )
        if (held := coverage(fit.data, name, held_out=True)).values:
            is_poor = held.inside < 0.8 * held.level * held.values
            findings.append(Finding(f"Of the values of {name} that were held out, {held}.", is_poor))
        if (forecast := fit.data.get(f"{name}_forecast")) is not None and forecast.ndim == 2:
            low, high = forecast.values[[0, -1], -1]
            when = _when(fit, fit.data[f"{name}_forecast_time"].values[-1])
            findings.append(
                Finding(f"For {when}, the forecast of {name} is {number(low)} to {number(high)}.")
            )
        caption = "The band allows for the parameters and the noise of observing, but not for a wrong model."
        figures.append(Exhibit(f"{name}_predictive", caption, partial(plots.predictive, fit.data, name)))
    return Section("Data and forecast", "", findings, figures)


def _estimates(fit: Selection) -> Section:
    every, names = list(scalars(fit.data)), fit.study.design.names
    findings = [_estimate(fit, each) for each in every[:_MOST_SENTENCES] if each.name != "R0"]
    caption = "Where the posterior is much narrower than the prior, the data were informative."
    figures = [Exhibit("posterior", caption, partial(plots.posterior, fit.data))]
    if len(names) > 1:
        caption = "Each point is a draw. A thin line means that the data settle only a combination."
        figures.append(Exhibit("pairs", caption, partial(plots.pairs, fit.data)))
    rows = [cells_of(each) for each in every[:_MOST_ROWS]]
    columns = {heading: [row[at] for row in rows] for at, heading in enumerate(HEADINGS)}
    caption = "The posterior" + f" (the first {len(rows)} of {len(every):,})" * (len(rows) < len(every))
    return Section("Estimates", "", findings, figures, [Table(caption, columns)], True)


def _estimate(fit: Selection, each: Scalar) -> Finding:
    low, middle, high = each.interval
    between = f"with a 95% chance of lying from {amount(low)} to {amount(high)}"
    return Finding(f"{named(fit, each.name)} is about {amount(middle, each.unit)}, {between}.")


def _reproduction(fit: Selection, numbers: Reproduction) -> Section:
    findings, figures = [], []
    if numbers.r0 is not None:
        findings.append(Finding(f"R0 is {_range(numbers.r0)}.", is_key=True))
        if np.ptp(numbers.r0) > 1e-12 * numbers.r0.max():
            caption = "Above 1, infection can invade."
            figures.append(Exhibit("R0", caption, partial(plots.r0_histogram, numbers.r0)))
    if numbers.rt is not None:
        last = int(abs(numbers.times - plots.last_fitted_time(fit)).argmin())
        when = _when(fit, numbers.times[last])
        findings.append(Finding(f"At the end of the data, {when}, Rt is {_range(numbers.rt[:, last])}."))
        is_above = np.median(numbers.rt, axis=0) > 1
        if (falls := np.flatnonzero(is_above[:-1] & ~is_above[1:])).size:
            findings.append(
                Finding(f"Its median first falls below 1 near {_when(fit, numbers.times[falls[0] + 1])}.")
            )
        caption = "While Rt is above 1, infection tends to grow."
        figures.append(Exhibit("Rt", caption, partial(plots.rt_band, fit, numbers)))
    return Section("Reproduction numbers", "", findings, figures)


def _range(draws: np.ndarray) -> str:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    above = percent(float(np.mean(draws > 1)))
    return f"about {middle:.3g}; 95% of the draws lie from {low:.3g} to {high:.3g}, and {above} above 1"


def _when(fit: Selection, time: float) -> str:
    if calendar := fit.study.specification.clock.calendar:
        return str(calendar.dates([time])[0].astype("datetime64[D]"))
    return f"t = {time:.3g}" if abs(time) < 100 else f"t = {time:.0f}"
