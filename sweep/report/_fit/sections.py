"""A fit's findings, figures and tables, by subject."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sweep._element import has_indices
from sweep._words import amount, counted, listed, number, percent
from sweep.fitting._coverage import coverage, series_names, stored
from sweep.report._findings.wording import named
from sweep.report._fit import plots, series_plots
from sweep.report._fit.quantities import (
    FittedNumber,
    FittedReproduction,
    estimates_table,
    fitted_numbers,
    has_draws,
    reproduction,
    score_text,
)
from sweep.report._section import Exhibit, Finding, Section
from sweep.report._selection import Selection
from sweep.store._variables import find

_MOST_SENTENCES = 12
_MOST_ROWS = 200


def fit_summary(fit: Selection) -> str:
    values = sum(coverage(fit.data, name, held_out=False).values for name in series_names(fit.data))
    fitted = (
        f"{counted(len(fit.study.design.names), 'parameter')} of the model {fit.data.attrs['model_name']}"
    )
    return f"A fit of {fitted} to {counted(values, 'value')} of {listed(series_names(fit.data))}."


def fit_findings(fit: Selection) -> Iterator[Finding]:
    """A fit that has not converged says why among its stored cautions."""
    data = fit.data
    if data["fit_status"]:
        return
    if not has_draws(data):
        yield Finding("The fit converged: several starts climbed to the same greatest likelihood.")
        yield Finding(
            f"The AIC is {data['aic'].item():.2f}. Of two models of the same data, the lower is better."
        )
        return
    least = min(stored(data, name, "ess").item() for name in fit.study.design.names)
    yield Finding(
        f"The fit converged. Its independent chains agree well enough for at least {least:,.0f} of "
        f"the {data.sizes['sample']:,} draws to count as independent."
    )
    evidence = f"{data['log_evidence'].item():.2f} ± {data['log_evidence_error'].item():.2f}"
    yield Finding(f"The log evidence is {evidence}. Of two models of the same data, the higher is likelier.")


def fit_sections(fit: Selection) -> list[Section]:
    return [_data(fit), _estimates(fit), _reproduction(fit, reproduction(fit.data, fit.study))]


def _data(fit: Selection) -> Section:
    findings, figures = [], []
    for name in series_names(fit.data):
        findings.append(
            Finding(f"Of the fitted values of {name}, {coverage(fit.data, name, held_out=False)}.")
        )
        if (held := coverage(fit.data, name, held_out=True)).values:
            is_told = f"held-out values of {name}," in fit.data.attrs.get("caution", "")
            is_poor = held.inside < 0.8 * held.level * held.values and not is_told
            findings.append(Finding(f"Of the values of {name} that were held out, {held}.", is_poor))
        if scores := score_text(fit.data, name):
            findings.append(Finding(f"The forecast of the held-out {name} has a {scores}."))
        if (forecast := find(fit.data, name, "forecast")) is not None and forecast.ndim == 2:
            low, high = forecast.values[[0, -1], -1]
            when = _when(fit, stored(fit.data, name, "forecast_time").values[-1])
            findings.append(
                Finding(f"For {when}, the forecast of {name} is {number(low)} to {number(high)}.")
            )
        caption = "The band allows for the parameters and the noise of observing, but not for a wrong model."
        if not has_draws(fit.data):
            caption = "The band allows only for the noise of observing, around the best fit."
        figures.append(
            Exhibit(f"{name}_predictive", caption, partial(series_plots.predictive, fit.data, name))
        )
        if series_plots.has_forecast(fit.data, name):
            caption = (
                "A forecast is of use if it comes nearer to held-out rows than the last fitted row does."
            )
            figures.append(
                Exhibit(f"{name}_forecast", caption, partial(series_plots.forecast, fit.data, name))
            )
    return Section("Data and forecast", "", findings, figures)


def _estimates(fit: Selection) -> Section:
    every, figures = list(fitted_numbers(fit.data)), []
    told = [each for each in every if each.name != "R0" or not has_draws(fit.data)]
    told.sort(key=lambda each: has_indices(each.name))
    findings = [_estimate(fit, each) for each in told[:_MOST_SENTENCES]]
    if rest := [each.name for each in told[_MOST_SENTENCES:]]:
        findings.append(
            Finding(
                f"These are {_MOST_SENTENCES} of {len(told):,} estimates. The table has {listed(rest)} too."
            )
        )
    if has_draws(fit.data):
        caption = "Where the posterior is much narrower than the prior, the data were informative."
        figures.append(Exhibit("posterior", caption, partial(plots.posterior, fit.data)))
    if has_draws(fit.data) and len(fit.study.design.names) > 1:
        caption = "Each point is a draw. A thin line means that the data settle only a combination."
        figures.append(Exhibit("pairs", caption, partial(plots.pairs, fit.data)))
    if any("profile" in each.statistics for each in every):
        caption = "A profile that stays above the dashed line on one side sets no limit there."
        figures.append(Exhibit("profile", caption, partial(plots.profile, fit.data)))
    table = estimates_table(fit.data, fit.study).first(_MOST_ROWS, "`sweep export` writes them all")
    return Section("Estimates", "", findings, figures, [table], True)


def _estimate(fit: Selection, each: FittedNumber) -> Finding:
    if has_draws(fit.data):
        low, middle, high = each.interval
        between = f"with a 95% chance of lying from {amount(low)} to {amount(high)}"
        return Finding(f"{named(fit, each.name)} is about {amount(middle, each.unit)}, {between}.")
    low, high, level = each.get("best_low"), each.get("best_high"), percent(fit.study.analysis.confidence)
    between = (
        "" if np.isnan(low + high) else f", with a {level} interval from {amount(low)} to {amount(high)}"
    )
    text = f"{named(fit, each.name)} is {amount(each.get('best'), each.unit)} in the best fit{between}."
    return Finding(text, is_key=each.name == "R0")


def _reproduction(fit: Selection, numbers: FittedReproduction) -> Section:
    findings, figures = [], []
    if numbers.r0 is not None and has_draws(fit.data):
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
            subject = "Its median" if has_draws(fit.data) else "It"
            findings.append(
                Finding(f"{subject} first falls below 1 near {_when(fit, numbers.times[falls[0] + 1])}.")
            )
        caption = "While Rt is above 1, infection tends to grow."
        figures.append(Exhibit("Rt", caption, partial(plots.rt_band, fit, numbers)))
    return Section("Reproduction numbers", "", findings, figures)


def _range(draws: np.ndarray) -> str:
    if len(draws) == 1:
        return f"{draws[0]:.3g} in the best fit"
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    above = percent(float(np.mean(draws > 1)))
    return f"about {middle:.3g}; 95% of the draws lie from {low:.3g} to {high:.3g}, and {above} above 1"


def _when(fit: Selection, time: float) -> str:
    if calendar := fit.study.specification.clock.calendar:
        return str(calendar.dates([time])[0].astype("datetime64[D]"))
    return f"t = {time:.3g}" if abs(time) < 100 else f"t = {time:.0f}"
