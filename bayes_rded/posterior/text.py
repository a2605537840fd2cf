"""A fit as text and as notebook HTML."""

from html import escape

import pandas as pd

from bayes_rded.data.phrases import count
from bayes_rded.posterior import tables
from bayes_rded.posterior.effects import effects_of
from bayes_rded.posterior.result import Posterior

_SHOWN = 0.1  # less probable drivers are only counted
_READING = (
    "Effects are associations: growth per step for each unit of the driver, averaged over time."
)


def as_text(fit: Posterior) -> str:
    drivers = tables.drivers(fit)
    table, rest = _driver_table(drivers)
    parts = [_heading(fit), fit.verdict, "", _equation(fit, drivers), ""]
    if len(table):
        parts += [table.to_string(index=False), _READING]
    return "\n".join([*parts, rest]).rstrip()


def as_html(fit: Posterior) -> str:
    drivers = tables.drivers(fit)
    table, rest = _driver_table(drivers)
    listing = f"{table.to_html(index=False)}<p>{_READING}</p>" if len(table) else ""
    notes = "".join(f"<li>{escape(note)}</li>" for note in fit.notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(_heading(fit))}<br>'
        f"<b>{escape(fit.verdict)}</b></p><pre>{escape(_equation(fit, drivers))}</pre>"
        f"{listing}<p>{rest}</p><ul>{notes}</ul></div>"
    )


def _heading(fit: Posterior) -> str:
    window = fit.equation.window
    first, last = fit.panel.grid.labels([window[0], window[-1]])
    return (
        f"{count(len(fit.panel.units), 'unit')}, {len(window)} times from {first} to {last}; "
        f"{count(fit.sampling.chains, 'chain')} of {fit.sampling.draws:,} draws."
    )


def _equation(fit: Posterior, drivers: pd.DataFrame) -> str:
    """With the drivers that are more probably in than out, each at its most probable lag."""
    likely = drivers.loc[drivers["probability"] >= 0.5, "covariate"]
    by_name, lags, response = effects_of(fit.equation), tables.lags(fit), fit.panel.response_name
    terms = ["alpha(t)"]
    for name in [response, *likely] if response in by_name else likely:
        if by_name[name].term.distributed:
            first, last = by_name[name].lags[[0, -1]]
            terms.append(f"sum over s = {first}..{last} of gamma(s,t) * {name}(t - s)")
        else:
            lag = lags["lag"][lags.loc[lags["covariate"] == name, "probability"].idxmax()]
            terms.append(f"beta(t) * {name}({f't - {lag}' if lag else 't'})")
    return f"{response}(t + 1) - {response}(t)\n  = " + "\n  + ".join([*terms, "Z(t)"])


def _driver_table(drivers: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    shown = drivers[drivers["probability"] >= _SHOWN]
    table = pd.DataFrame(
        [
            {
                "driver": row.covariate,
                "inclusion": f"{row.probability:.2f}",
                "lag": "spread" if pd.isna(row.lag) else str(row.lag),
                "P(lag)": "" if pd.isna(row.lag) else f"{row.lag_probability:.2f}",
                "effect": f"{row.mean:.3g}",
                "90% band": f"{row.lower:.3g} to {row.upper:.3g}",
            }
            for row in shown.itertuples()
        ]
    )
    hidden = len(drivers) - len(shown)
    return table, f"Inclusion is under {_SHOWN} for {count(hidden, 'covariate')}." if hidden else ""
