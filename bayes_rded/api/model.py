"""The model that users describe and fit. The numerical libraries load when a method needs them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from html import escape
from os import PathLike
from typing import TYPE_CHECKING

from bayes_rded.model.files import read_model_file
from bayes_rded.model.spec import ModelSpec

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pymc as pm
    import xarray as xr

    from bayes_rded.api.fit import Fit
    from bayes_rded.data.panel import Panel


@dataclass(frozen=True, kw_only=True, eq=False)
class DelayModel(ModelSpec):
    """X'(t) = alpha(t) + own past + drivers + Z(t). The defaults give the hybrid model.

    Parameters
    ----------
    own_past, drivers
        How the response's past and the covariates enter: "discrete", "distributed", "instant" or
        "none".
    history, max_lag
        How many steps back the own past and the drivers reach. By default 14 and 21, or fewer
        where the steps are long or the series short; the fit's `model` has what was chosen.
    own_lag
        Fixes the lag of a discrete own past, which is otherwise learnt.
    covariates
        A `Delay` for each covariate that differs from the default.
    smooth
        The prior on curves over time, and on free shapes over lags: "gp" or "spline".
    basis_size, lag_basis_size
        The number of basis functions over time, and over the lags of a distributed term. By default
        10, or fewer where the window is short; and 6, or up to 17 for a free surface.
    sparsity
        "spike-and-slab", "horseshoe", or "none" to keep every covariate.
    prior_inclusion
        The share of covariates expected to matter. By default 1 / (their number + 1), so that
        offering more candidates does not bring more false findings.
    prior_scale
        Multiplies the sizes that the prior allows a driver's effect.
    periods
        Lengths, in steps, of known cycles. By default a week for dated daily data; [] for none.
    spread
        Learn the shape of each unknown delay: a single step, a bell, a decay or a free shape.
    rebound
        Let the data say whether the own past carries a driver's effect on. If false, it carries
        every effect on.
    free_surface
        Give the own past's weights a Gaussian process over the lags, and not a few polynomials.
    clustered
        Let the default engine's findings allow for how much the units disagree, and for how few
        they are. If false, they are the model's own posterior, as an exact sampler's are.
    steady
        Let a curve be constant over time, or nearly so.
    quiet_centre
        Centre covariates on the units whose response is quiet, and not on all alike.
    second_delay
        Let a nonlinear driver's high and low values act after different delays.
    nonlinear
        Covariates whose effect has a shape to learn. The response's name lets growth bend with its
        own level.
    shared
        Covariates to learn from what the units have in common too, with the shocks as noise.
    between
        Covariates that are constant within units, such as a treatment arm. They are kept in, and
        judged by comparing units. Those that the panel was read with count too.
    positive, negative
        Drivers whose response at the step `max_lag` has this sign, if they are in.
    prior
        Normal priors on that response, as in `{"price": (-0.4, 0.1)}`: the mean and the standard
        deviation. Such a driver is kept in, and `max_lag` must be given.
    modifier
        Effects that may depend on another column, as in `{"rain": "soil"}` or `["rain=soil"]`.
        Each is a candidate called DRIVER:COL. The column may be text, the groups or the response.
    neighbours
        A file or table with the columns `unit, neighbour` and perhaps `weight`. The weighted mean
        of their response is then a candidate called "neighbours".
    drift
        The parts of Z.

    Examples
    --------
    >>> rded.DelayModel(max_lag=7, nonlinear=["price"]).history
    14
    """

    @classmethod
    def from_toml(cls, path: str | PathLike[str], *, encoding: str | None = None) -> DelayModel:
        """Read a model file, or a shipped model by its name.

        Parameters
        ----------
        path
            A TOML file, or "hybrid", "paper", "discrete", "distributed", "no-delay" or
            "history-only".
        encoding
            The file's code page, if it is neither UTF, Western nor the system's.

        Returns
        -------
        DelayModel
            With the defaults for whatever the file leaves out.

        Examples
        --------
        >>> rded.DelayModel.from_toml("no-delay").drivers
        'instant'
        """
        return read_model_file(path, cls, encoding)

    def fit(
        self,
        panel: Panel,
        *,
        start: object = None,
        end: object = None,
        gaps: str = "fill",
        engine: str = "laplace",
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        seed: int | None = None,
        executor: Executor | None = None,
        progress: bool = True,
        max_memory: float | None = None,
        robustness: bool = True,
    ) -> Fit:
        """Draw from the posterior.

        Parameters
        ----------
        panel
            The data.
        start, end
            The first and last time that is modelled. Earlier rows supply lags and history.
        gaps
            "fill", "drop-unit" or "error".
        engine
            "laplace", which is quick and approximate; the exact sampler "collapsed"; or "nuts" for
            a model with few unknown lags.
        draws, tune, chains
            Kept and discarded draws in each chain, and the number of chains. Without `draws`, the
            collapsed engine goes on until the chains agree or its limit is reached. The Laplace
            engine deals its draws, 250 by default, into each chain, and has no use for `tune`.
        cores, executor
            The number of local processes, or an executor (or Dask client) to run tasks on.
        seed
            The same seed gives the same draws for any `cores` or `executor`.
        progress
            Show a progress bar.
        max_memory
            Refuse a fit that is estimated to need more gigabytes. By default, 80% of the machine's.
        robustness
            Refit the findings under a few other models, for `Fit.robustness` and the report.

        Returns
        -------
        Fit
            Print it for the findings. If it has not converged, a `FitWarning` says so.

        Examples
        --------
        >>> trial = model.fit(panel, draws=20, tune=20, chains=2, seed=1, progress=False)
        >>> trial.converged
        False
        """
        from threadpoolctl import threadpool_limits

        from bayes_rded.api.fitting import fit_model
        from bayes_rded.inference.settings import Sampling

        sampling = Sampling(engine=engine, draws=draws, tune=tune, chains=chains, seed=seed)
        with threadpool_limits(1):  # more threads gain little, and would compete with the workers
            return fit_model(
                self,
                panel,
                sampling,
                start=start,
                end=end,
                gaps=gaps,
                cores=cores,
                executor=executor,
                progress=progress,
                max_memory=max_memory,
                robustness=robustness,
            )

    def prior_predictive(
        self,
        panel: Panel,
        *,
        draws: int = 200,
        seed: int | None = None,
        start: object = None,
        end: object = None,
        gaps: str = "fill",
    ) -> xr.DataArray:
        """Increments, amounts or counts that the prior expects, given the observed past.

        The priors take their scale from the panel, as they do in a fit.

        Parameters
        ----------
        panel
            The data.
        draws
            How many.
        seed
            Makes the result repeatable.
        start
            The first time that is modelled. By default the earliest that the lags allow.
        end
            The last time that is modelled. By default the last there is.
        gaps
            What to do about missing values: "fill", "drop-unit" or "error".

        Returns
        -------
        xarray.DataArray
            With the dimensions `draw, unit, time`; NaN where nothing is modelled.

        Examples
        --------
        >>> model.prior_predictive(panel, draws=5, seed=1).dims
        ('draw', 'unit', 'time')
        """
        from bayes_rded.dynamics.replicates import prior_predictive

        return prior_predictive(
            self, panel, draws=draws, seed=seed, start=start, end=end, gaps=gaps
        )

    def to_pymc(
        self, panel: Panel, *, start: object = None, end: object = None, gaps: str = "fill"
    ) -> pm.Model:
        """A small model as a `pm.Model`, with its fixed delays and inclusion summed out.

        For any other, fit it and use `Fit.to_pymc`.

        Parameters
        ----------
        panel
            The data.
        start
            The first time that is modelled. By default the earliest that the lags allow.
        end
            The last time that is modelled. By default the last there is.
        gaps
            What to do about missing values: "fill", "drop-unit" or "error".

        Returns
        -------
        pymc.Model
            To extend, and to sample yourself.

        Examples
        --------
        >>> "effect" in model.to_pymc(panel).named_vars
        True
        """
        from bayes_rded.api.fitting import pymc_model

        return pymc_model(self, panel, start=start, end=end, gaps=gaps)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{part.name}</th><td style='text-align:left'>"
            f"{escape(str(getattr(self, part.name)))}</td></tr>"
            for part in fields(self)
        )
        return f"<table><caption>DelayModel</caption>{rows}</table>"
