"""How the fitted equation's paths differ when the covariates do: associations, not causes."""

import pandas as pd

from bayes_rded.dynamics.forecasts.origin import Data
from bayes_rded.dynamics.forecasts.outlook import Outlook
from bayes_rded.dynamics.forecasts.scenarios import Scenario
from bayes_rded.dynamics.forecasts.tables import announce, band_table
from bayes_rded.errors import InputError
from bayes_rded.posterior.result import Posterior


def contrast(
    fit: Posterior,
    horizon: int,
    *,
    scenario: Scenario,
    baseline: Scenario | None = None,
    data: Data | None = None,
    origin: object = None,
    totals: str | int | None = None,
    level: float = 0.9,
    draws: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """The difference in the response that goes with `scenario` rather than `baseline`.

    Both sides share every random number, so the band is that of the difference itself. It is what
    the fitted associations imply, not what an intervention would bring about.

    Parameters
    ----------
    horizon, scenario, data, totals, level, draws, seed
        As for `forecast`.
    baseline
        What `scenario` is compared with. By default the covariates as observed or forecast.
    origin
        An earlier time to start from, inside the fit's window. Covariates observed after it are
        the default for both sides.

    Returns
    -------
    pandas.DataFrame
        As from `forecast`.

    Examples
    --------
    >>> difference = fit.contrast(5, scenario=rded.Change("price", add=1), draws=50)
    """
    if scenario is None:
        raise InputError('A contrast needs a scenario, such as Change("price", multiply=1.1).')
    sides = [scenario, baseline]
    outlook = Outlook(
        fit, horizon, sides, data=data, totals=totals, draws=draws, seed=seed, time=origin
    )
    return announce(band_table(outlook, level))
