"""The panel and the fits that the COVID-19 notebooks share."""

import os
from pathlib import Path

import bayes_rded as rded
from bayes_rded.data import covid

CHECKOUT = Path(__file__).resolve().parents[1]
QUICK = bool(os.environ.get("BAYES_RDED_QUICK"))  # a trial of the code, whose numbers mean nothing

WINDOW = {"start": "2020-04-05", "end": "2020-05-05" if QUICK else "2020-08-12"}
COPY = "positives_per_capita"  # the response, as another source counts it
COUNTS = {
    "response": "cases",
    "response_kind": "count",
    "cumulative": True,
    "exposure": "population",
}
PAPER_LAGS = {"gps_parks": 0, "hospitalized": 14, "positivity": 7, "spend_aer": 3}


def read_table(**options):
    """What `bayes-rded data covid` writes. It downloads the sources unless they are at hand."""
    sources = Path(os.environ.get("BAYES_RDED_SHARED", CHECKOUT.parent / "shared"))
    sources = sources / "data/covid/sources"
    return covid.build(sources if sources.is_dir() else None, **options)


def read_panel(*, counts=False):
    """Cases per million as a level, or the daily counts beside each state's population."""
    reading = COUNTS if counts else {"response": "cases_per_million"}
    table = read_table(counts=counts)
    fill = ["hospitalized"] if QUICK else []  # half of it is missing in that short window
    panel = rded.Panel.from_frame(table, unit="state", time="date", fill=fill, **reading)
    if QUICK:
        panel = panel.select_units(panel.units[::4])
        panel = panel.select_covariates([*PAPER_LAGS, COPY])
    return panel


def saved_fit(name, model, panel, **sampling):
    """Load results/covid/NAME.nc if it has this model and these covariates; else fit and save."""
    if QUICK:
        return model.fit(
            panel, **WINDOW, draws=25, tune=4, chains=2, cores=1, seed=1, progress=False
        )
    file = CHECKOUT / "results/covid" / f"{name}.nc"
    if file.exists():
        fit = rded.load(file)
        if fit.model == model and fit.panel.covariate_names == panel.covariate_names:
            return fit
    fit = model.fit(panel, **WINDOW, seed=1, **sampling)
    file.parent.mkdir(parents=True, exist_ok=True)
    fit.save(file)
    return fit
