"""One self-contained page: the findings in plain words, the figures, the data and the model."""

import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from bayes_rded.checks.suite import checks as checks_table
from bayes_rded.data.phrases import count
from bayes_rded.inference.workers import Workers
from bayes_rded.model.effects import effects_of
from bayes_rded.model.terms import Driver, OwnPast
from bayes_rded.outputs import atomic_file, check_writable
from bayes_rded.plots import checks, findings, nonlinear, style, surface, units
from bayes_rded.plots import drivers as driver_plots
from bayes_rded.plots.adoption import adoption
from bayes_rded.plots.beliefs import priors
from bayes_rded.plots.modifiers import modifiers
from bayes_rded.plots.responses import responses
from bayes_rded.plots.robustness import robustness
from bayes_rded.posterior.result import Posterior, second_opinions, wrong_kind
from bayes_rded.posterior.sentences.absences import absence
from bayes_rded.posterior.sentences.sizes import sd_of_unit_effects
from bayes_rded.posterior.sentences.words import ONE_SERIES, Words, number
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.delays import has_second_delay
from bayes_rded.posterior.summaries.switches import switch_of
from bayes_rded.version import __version__

_MOST_DRIVER_SURFACES, _MOST_SWITCHES = 3, 2
_SURE = 0.95  # a lag this probable needs no figure
# The browser sets the text, so that names in any script show; the salt makes pages repeatable.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayes-rded"}


def write_report(fit: Posterior, path: str | Path) -> None:
    """Write the fit as one HTML page that needs no other file and no network."""
    check_writable(path, directory=False)
    environment = Environment(
        loader=PackageLoader("bayes_rded.plots"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=style.percent, counted=count)
    panel, window, drivers = fit.panel, fit.equation.window, tables.drivers(fit)
    page = environment.get_template("report.html").render(
        fit=fit,
        version=__version__,
        one_series=ONE_SERIES,
        response=panel.response_name,
        words=Words.of(fit),
        checks=checks_table(fit).to_dict("records"),
        wrong_kind=wrong_kind(fit),
        opinions=second_opinions(fit),
        step=panel.grid.step_name,
        period=panel.grid.labels([window[0], window[-1]]),
        overview=findings.overview(fit),
        findings=findings.findings(fit),
        drivers=drivers.to_dict("records"),
        absence=partial(absence, fit),
        notes=fit.summary()["notes"],
        long_run=Words.of(fit).long_run(drivers),
        terms={term.name: term for term in fit.equation.of_kind(Driver).values()},
        settings={
            **{p.name: getattr(o, p.name) for o in (fit.model, fit.sampling) for p in fields(o)},
            "gaps": fit.gaps,
        },
        drift=tables.drift(fit).to_dict("records"),
        figures=fit.worked_out.pop("figures", None) or _drawn(fit, Workers()),
    )
    with atomic_file(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def draw_ahead(fit: Posterior, workers: Workers, meanwhile: Callable[[], object]) -> None:
    """Draw the figures for the fit's next report. This process first calls `meanwhile`."""
    fit.worked_out["figures"] = _drawn(fit, workers, meanwhile)


def _drawn(
    fit: Posterior, workers: Workers, meanwhile: Callable[[], object] | None = None
) -> list[tuple[str, str]]:
    figures = list(_figures(fit))
    tasks = [(fit, plot) for _, plot in reversed(figures)]  # the slowest first
    images = reversed(workers.map(_image, tasks, meanwhile))
    return [(kind, image) for (kind, _), image in zip(figures, images, strict=True)]


def _figures(fit: Posterior) -> Iterator[tuple[str, Callable[[Posterior], Any]]]:
    """The figures that show something, each with the name of its caption in the template."""
    terms, drivers = fit.equation.terms, tables.drivers(fit)
    found = drivers[drivers["probability"] >= 0.5][: findings.MOST_FINDINGS]
    names = list(found["covariate"])
    if moving := [name for name in names if name not in fit.model.between]:
        yield "responses", partial(responses, terms=moving)
    if switches := [name for name in names if switch_of(fit, name)]:
        yield "adoption", partial(adoption, terms=switches[:_MOST_SWITCHES])
    if fit.equation.beliefs:
        yield "priors", priors
    if fit.variants is not None and len(fit.variants):
        yield "robustness", robustness
    if sum(term.selectable for term in terms) > 1:
        yield "inclusion", driver_plots.inclusion
    effects = effects_of(fit.equation)
    found = found[[not has_second_delay(fit, effects[name]) for name in names]] if names else found
    unsure = list(found["covariate"][found["lag_probability"] < _SURE])
    unsure += [t.name for t in fit.equation.of_kind(OwnPast).values() if len(t.lags) > 1]
    if unsure:
        yield "lags", partial(driver_plots.lags, terms=unsure)
    if spread := list(found["covariate"][found["spread_probability"] > 0.5]):
        yield "delays", partial(driver_plots.delays, terms=spread)
    own = [fit.panel.response_name] if fit.equation.of_kind(OwnPast) else []
    yield "effects", partial(driver_plots.effects, terms=[*names, *own, "intercept"])
    if bent := [name for name in (*names, *own) if name in {*tables.shapes(fit)["term"]}]:
        yield "shapes", partial(nonlinear.shapes, terms=bent)
    if fit.model.modifiers.keys() & {*drivers["covariate"]}:
        yield "modifiers", modifiers
    differ = [name for name in names if sd_of_unit_effects(fit, name, 0.5)]
    if fit.equation.error_model.baseline:
        differ = ["intercept", *differ]
    if differ:
        yield "units", partial(units.unit_effects, terms=differ)
    if names:
        yield "contributions", units.contributions
    distributed = {term.name for term in terms if term.distributed}
    likely = [name for name in names if name in distributed]
    for name in likely[:_MOST_DRIVER_SURFACES]:
        yield "driver surface", partial(surface.history_surface, term=name)
    if fit.panel.response_name in distributed:
        yield "own surface", surface.history_surface
    yield "fitted", checks.fitted
    yield "residuals", checks.residuals
    yield "check", checks.predictive_check


def _image(fit: Posterior, plot: Callable[[Posterior], Any]) -> str:
    """A figure as the address of an image that holds its own data."""
    content = BytesIO()
    with style.offscreen(), rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = np.ravel(plot(fit))[0].figure
        _fix_layout(figure)
        figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{b64encode(content.getvalue()).decode()}"


def _fix_layout(figure: Figure) -> None:
    """Lay the figure out once and for all. Saving would otherwise measure every tick again."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
