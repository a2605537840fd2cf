"""The panel and the default fit that the two COVID-19 notebooks share."""

import os
from pathlib import Path

import bayes_rded as rded

CHECKOUT = Path(__file__).resolve().parents[1]
QUICK = bool(os.environ.get("BAYES_RDED_QUICK"))  # a trial of the code, whose numbers mean nothing

WINDOW = {"start": "2020-04-05", "end": "2020-05-05" if QUICK else "2020-08-12"}
PAPER_LAGS = {"gps_parks": 0, "hospitalized": 14, "positivity": 7, "spend_aer": 3}


def read_panel():
    """The states' panel, from the folder of reference data or else built from its sources."""
    file = Path(os.environ.get("BAYES_RDED_SHARED", CHECKOUT.parent / "shared"))
    file = file / "data/covid/panel.csv"
    columns = {"unit": "state", "time": "date", "response": "cases_per_million"}
    if file.exists():
        panel = rded.Panel.from_file(file, **columns)
    else:
        from bayes_rded.data.covid import build

        panel = rded.Panel.from_frame(build(), **columns)
    if QUICK:
        panel = panel.select_units(panel.units[::4])
        panel = panel.select_covariates([*PAPER_LAGS, "positives_per_capita"])
    return panel


def saved_fit(name, model, panel, **sampling):
    """Load results/covid/NAME.nc if it has this model and these covariates; else fit and save."""
    if QUICK:
        return model.fit(
            panel, **WINDOW, draws=10, tune=4, chains=2, cores=1, seed=1, progress=False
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
