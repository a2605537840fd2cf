"""A fit as text and as notebook HTML."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.data.phrases import count
from bayes_rded.model.effects import effects_of
from bayes_rded.model.terms import Bend, Driver
from bayes_rded.posterior.older_fits import has_rebound, outdated
from bayes_rded.posterior.result import Posterior, failures, second_opinions, wrong_kind
from bayes_rded.posterior.sentences.absences import absences
from bayes_rded.posterior.sentences.dependence import delays_by_side
from bayes_rded.posterior.sentences.growth import arms, bend
from bayes_rded.posterior.sentences.robustness import under_other_models
from bayes_rded.posterior.sentences.sizes import percent_reading, units_differ
from bayes_rded.posterior.sentences.words import ONE_SERIES, Words
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.delays import (
    has_second_delay,
    is_undone,
    lag_probabilities,
    option_probabilities,
    spread_probability,
)

_SHOWN = 0.1  # less probable drivers are only counted
_MOST_FAILURES = 8
_POINTS = "Points are the change in probability, in percentage points, on average over the rows."


def as_text(fit: Posterior) -> str:
    drivers = tables.drivers(fit)
    table, rest = _driver_table(fit, drivers)
    notices = [fit.verdict, *outdated(fit.equation, fit.panel)]
    first = [f"(!) {doubt}" for doubt in wrong_kind(fit)]
    parts = [*first, _heading(fit), *notices, "", _equation(fit, drivers), ""]
    if len(table):
        parts += [table.to_string(index=False), *_reading(fit, drivers)]
    parts += [*([rest] if rest else []), "", *_qualifications(fit, drivers), *_checks(fit)]
    return "\n".join([*parts, *_notes(fit)]).rstrip()


def as_html(fit: Posterior) -> str:
    drivers = tables.drivers(fit)
    table, rest = _driver_table(fit, drivers)
    reading = escape(" ".join(_reading(fit, drivers)))
    listing = f"{table.to_html(index=False)}<p>{reading}</p>" if len(table) else ""
    lines = (*_qualifications(fit, drivers), *_checks(fit), *fit.warnings, *_notes(fit))
    notes = "".join(f"<li>{escape(line)}</li>" for line in lines if line != fit.verdict)
    first = "".join(f"<p><b>{escape(doubt)}</b></p>" for doubt in wrong_kind(fit))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{first}<p>{escape(_heading(fit))}<br>'
        f"<b>{escape(fit.verdict)}</b></p><pre>{escape(_equation(fit, drivers))}</pre>"
        f"{listing}<p>{rest}</p><ul>{notes}</ul></div>"
    )


def _qualifications(fit: Posterior, drivers: pd.DataFrame) -> list[str]:
    """What the table does not show of each finding, and what could have been missed."""
    lines = []
    for _, row in drivers[drivers["probability"] >= 0.5].iterrows():
        name = row["covariate"]
        term = effects_of(fit.equation)[name].term
        if sentences := [
            *(arms(fit, term, row) if term.between else []),
            *units_differ(fit, row),
            *delays_by_side(fit, name),
            *under_other_models(fit, name),
        ]:
            lines.append(f"{name}: {' '.join(sentences)}")
    return [*lines, *bend(fit), *absences(fit, drivers)]


def _notes(fit: Posterior) -> list[str]:
    return [f"Note: {remark}" for remark in fit.remarks]


def _checks(fit: Posterior) -> list[str]:
    if fit.checked is None:
        return []
    failed, total = failures(fit), len(fit.checked)
    if not failed:
        return [f"The fit passed its {total} checks of what it found and what it left out."]
    lines = [f"(!) {detail}" for detail in failed[:_MOST_FAILURES]]
    if len(failed) > _MOST_FAILURES:
        lines.append(f"And {len(failed) - _MOST_FAILURES} more: see checks().")
    return [f"The fit FAILED {len(failed)} of its {total} checks, so read it with caution.", *lines]


def _reading(fit: Posterior, drivers: pd.DataFrame) -> list[str]:
    shown = set(drivers.loc[drivers["probability"] >= _SHOWN, "covariate"])
    meanings = {
        "A nonlinear driver's is the slope through its shape.": shown & {*fit.model.nonlinear},
        "A modifier's is the change in its driver's for each unit of its column.": shown
        & {*fit.model.modifiers},
        "A text driver's sets its other categories against its commonest.": shown
        & {*fit.panel.levels},
    }
    return [
        f"Effects are associations: {Words.of(fit).size} for each unit of the driver, averaged "
        "over time. Varies is the probability that it changes.",
        *([ONE_SERIES] if len(fit.panel.units) == 1 else []),
        *percent_reading(fit, shown),
        *([_POINTS] if fit.equation.family.bounded else []),
        *(meaning for meaning, names in meanings.items() if names),
        *drivers.attrs["warnings"],
        *([Words.of(fit).long_run(drivers)] if drivers["long_run"].notna().any() else []),
    ]


def _heading(fit: Posterior) -> str:
    window = fit.equation.window
    first, last = fit.panel.grid.labels([window[0], window[-1]])
    draws = f"{count(fit.sampling.chains, 'chain')} of {fit.sampling.draws:,} draws"
    lags = f"Lags of up to {count(fit.model.max_lag, fit.panel.grid.step_name)}"
    if fit.sampling.engine == "laplace":
        draws = f"{fit.draws.log_scale.size:,} draws"
    return (
        f"{count(len(fit.panel.units), 'unit')}, {len(window)} times from {first} to {last}; "
        f"{draws}. "
        f"{lags if fit.model.max_lag else 'No lags'}; history of {fit.model.history}."
    )


def _equation(fit: Posterior, drivers: pd.DataFrame) -> str:
    """With the drivers that are more probably in than out, each at its most probable delay."""
    likely = drivers.loc[drivers["probability"] >= 0.5, "covariate"]
    by_name, panel = effects_of(fit.equation), fit.panel
    labels = {name: panel.label(name) for name in (panel.response_name, *likely)}
    response = labels[panel.response_name]
    if panel.cumulative:
        response = f"{'log ' * (panel.response_name in panel.logged)}new {panel.response_name}"
    left, labels[panel.response_name] = fit.equation.family.notation(panel, response)
    terms = ["alpha(t)"]
    for name in (name for name in labels if name in by_name):
        effect, term = by_name[name], by_name[name].term
        if term.between or (name == panel.response_name and fit.equation.of_kind(Bend)):
            lag = term.lags[0]
            value = labels[name] + ("" if term.between else f"(t - {lag})" if lag else "(t)")
            linear = term.between and term.width == 1
            terms.append(f"beta(t) * {value}" if linear else f"f({value}, t)")
            if term.between or len(effect.lags) == 1:
                continue
        if term.distributed and len(effect.lags) > 1:
            first, last = effect.lags[[0, -1]]
            terms.append(f"sum over s = {first}..{last} of gamma(s,t) * {labels[name]}(t - s)")
            continue
        lag = term.lags[lag_probabilities(fit, effect).argmax()]
        spread = spread_probability(fit, effect) > 0.5 and not has_second_delay(fit, effect)
        value = f"{labels[name]}({'t - s' if spread else f't - {lag}' if lag else 't'})"
        value = f"f({value}, t)" if term.width > 1 else f"beta(t) * {value}"
        value = f"{value}, averaged over s about {lag}" if spread else value
        value += ", with a rebound" * has_rebound(term, option_probabilities(fit, effect))
        value += ", which the own past does not carry on" * is_undone(fit, effect)
        terms.append(value + ", and at a second delay" * has_second_delay(fit, effect))
    return f"{left}\n  = " + "\n  + ".join([*terms, "Z(t)"])


def _driver_table(fit: Posterior, drivers: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    def band(lower: float, upper: float) -> str:
        ends = ("no limit" if np.isinf(end) else f"{end:.3g}" for end in (lower, upper))
        return "" if pd.isna(lower) else " to ".join(ends)

    def ratio(row: Any) -> dict[str, str]:
        family, shown = fit.equation.family, {}
        names = [f"{family.ratio_name}_ratio"] if family.ratio_name else []
        for name, digits in zip([*names, *["points"] * family.bounded], (4, 3), strict=False):
            values = (f"{getattr(row, name + end):.{digits}g}" for end in ("", "_lower", "_upper"))
            shown[name.replace("_", " ")] = "{} ({} to {})".format(*values)
        return shown

    opinions = second_opinions(fit)
    forced = {term.name for term in fit.equation.of_kind(Driver).values() if not term.selectable}
    shown = drivers[drivers["probability"] >= _SHOWN]
    table = pd.DataFrame(
        [
            {
                "driver": row.covariate + " (!)" * bool(failures(fit, row.covariate)),
                "inclusion": "forced" if row.covariate in forced else f"{row.probability:.2f}",
                "lag": "" if fixed else f"spread, mean {row.mean_delay:.1f}" if spread else row.lag,
                "P(lag)": "" if spread or fixed else f"{row.lag_probability:.2f}",
                "effect": f"{row.mean:.3g}",
                "90% band": band(row.lower, row.upper),
                **ratio(row),
                "least squares": "{:.3g} ({:.2g})".format(*opinions[row.covariate])
                if row.covariate in opinions and row.probability >= 0.5
                else "",
                "varies": "" if pd.isna(row.varies) else f"{row.varies:.2f}",
                "long run": "" if pd.isna(row.long_run) else f"{row.long_run:.3g}",
                "its band": band(row.long_run_lower, row.long_run_upper),
            }
            for row in shown.itertuples()
            for fixed in [row.covariate in fit.model.between]
            for spread in [pd.isna(row.lag) or row.spread_probability > 0.5]
        ]
    )
    hidden = len(drivers) - len(shown)
    return table, f"Inclusion is under {_SHOWN} for {count(hidden, 'covariate')}." if hidden else ""
