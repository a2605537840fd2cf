"""What the procedure found, as labelled tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.replication.design import Design
from bayes_rded.replication.history import history_index
from bayes_rded.replication.regression import Regression
from bayes_rded.replication.smoothing import local_linear, spaced

EFFECT_BANDWIDTH = 20.0


@dataclass(frozen=True, eq=False, repr=False)
class Replication:
    """What the paper's procedure found, as `run` returns it.

    `lags` holds the selected covariates; `lag_errors` each covariate's error alone, by lag.

    Examples
    --------
    >>> sorted(replication.loo_error)
    ['delay', 'history_only', 'no_delay']
    """

    panel: Panel
    lags: dict[str, int]
    selection_share: pd.Series
    lag_errors: pd.DataFrame
    threshold: float | None
    bandwidth: float
    notes: tuple[str, ...]
    seconds: float
    _positions: Array
    _growth: Array
    _surface: Array
    _models: dict[str, Regression]

    def __repr__(self) -> str:
        lags = ", ".join(f"{name} (lag {lag})" for name, lag in self.lags.items())
        errors = ", ".join(f"{name} {error:.4g}" for name, error in self.loo_error.items())
        return f"Selected: {lags or 'nothing'}\nLeave-one-unit-out error: {errors}"

    @property
    def selected(self) -> list[str]:
        return list(self.lags)

    @property
    def initial_lags(self) -> dict[str, int]:
        return {name: int(row.argmin()) for name, row in self.lag_errors.iterrows()}

    @property
    def loo_error(self) -> dict[str, float]:
        """Each model's mean squared leave-one-unit-out error, over units and times."""
        return {name: model.loo_error for name, model in self._models.items()}

    def summary(self) -> dict[str, Any]:
        """The findings, as plain values.

        Returns
        -------
        dict
            The content of replication.json.

        Examples
        --------
        >>> replication.summary()["selected"] == replication.selected
        True
        """
        names = "initial_lags threshold selected lags loo_error bandwidth seconds notes"
        content = {name: getattr(self, name) for name in names.split()}
        return content | {"selection_share": self.selection_share.dropna().to_dict()}

    def effects(self) -> pd.DataFrame:
        """The coefficients of the intercept, the history index and each covariate.

        Returns
        -------
        pandas.DataFrame
            The columns `term, time, pointwise, smoothed`.

        Examples
        --------
        >>> curves = replication.effects().pivot(index="time", columns="term", values="smoothed")
        """
        pointwise = self._models["delay"].coefficients.T
        curves = spaced(pointwise.T, self._positions).T
        smoothed = local_linear(curves, "epanechnikov", EFFECT_BANDWIDTH)
        smoothed = smoothed[:, self._positions - self._positions[0]]
        terms = ["intercept", "history index", *self.lags]
        return self._table("term", terms, {"pointwise": pointwise, "smoothed": smoothed})

    def history_surface(self) -> pd.DataFrame:
        """The smoothed weight of X(time - lag) in the history index.

        Returns
        -------
        pandas.DataFrame
            The columns `lag, time, gamma`.

        Examples
        --------
        >>> surface = replication.history_surface()
        """
        return self._table("lag", range(self._surface.shape[1]), {"gamma": self._surface.T})

    def fits(self) -> pd.DataFrame:
        """Predictions of each fitted unit, with that unit left out.

        Returns
        -------
        pandas.DataFrame
            The columns of `predict`, and the delay model's `residual`.

        Examples
        --------
        >>> errors = replication.fits()["residual"]
        """
        columns = {"derivative": self._growth.T}
        for name, model in self._models.items():
            columns[name] = (self._growth - model.loo_residuals).T
        columns["residual"] = self._models["delay"].loo_residuals.T
        return self._table("unit", self.panel.units, columns)

    def predict(self, panel: Panel) -> pd.DataFrame:
        """Predict the smoothed growth of other units, from the pointwise coefficients.

        Parameters
        ----------
        panel
            The units. A fitted time is predicted if it holds the lags and history.

        Returns
        -------
        pandas.DataFrame
            The columns `unit, time, derivative`, and its predictions `delay, no_delay,
            history_only`.

        Examples
        --------
        >>> rows = replication.predict(panel.select_units(panel.units[:2]))
        """
        history = self._surface.shape[1] - 1
        positions = self._positions - self.panel.grid.offset_of(panel.grid)
        reach = max([history, *self.lags.values()])
        times = np.flatnonzero((positions >= reach) & (positions < len(panel.grid)))
        if not len(times):
            raise InputError(
                f"The panel holds none of the fitted times with the {reach} steps before it. "
                "Supply rows that overlap the fitted window."
            )
        filled = fill_gaps(panel.select_covariates(self.lags), donor=self.panel, straight=True)
        design = Design.build(filled, positions[times], history, self.bandwidth)
        index = history_index(design.past, self._surface[times])
        columns = {"derivative": design.growth.T}
        for name, predictors in design.models(index, dict(enumerate(self.lags.values()))).items():
            columns[name] = self._models[name].predict(predictors, times).T
        return self._table("unit", panel.units, columns, times)

    def _table(
        self, key: str, labels: Any, columns: dict[str, Array], times: Any = slice(None)
    ) -> pd.DataFrame:
        """A long table from arrays of (label, time)."""
        axes = [list(labels), self.panel.grid.values(self._positions[times])]
        rows = pd.MultiIndex.from_product(axes, names=[key, "time"])
        return pd.DataFrame({name: v.ravel() for name, v in columns.items()}, rows).reset_index()
