"""A fit's tables. Each function is also a method of `Fit`.

Values are in the data's own units, per grid step. A draw that excludes a covariate counts as zero,
so `probability_positive` and `probability_negative` need not sum to 1.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError, suggest
from bayes_rded.model.effects import Effect, dispersion, effects_of, shared_parts
from bayes_rded.model.parameters import UNKNOWNS
from bayes_rded.model.terms import Bend, Driver
from bayes_rded.model.validation import check_between
from bayes_rded.posterior.bands import BAND_DRAWS, summarise
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries.delays import delay_profile, lag_probabilities
from bayes_rded.posterior.summaries.long_run import long_run
from bayes_rded.posterior.summaries.points import in_points

_UNIT_DRAWS = 1000
_BAND = ["mean", "lower", "upper", "probability_positive", "probability_negative"]


def inclusion(fit: Posterior) -> pd.DataFrame:
    """The probability that each covariate is in the equation.

    Returns
    -------
    pandas.DataFrame
        The columns `covariate, probability`.

    Examples
    --------
    >>> fit.inclusion()["covariate"].tolist()
    ['price', 'rain']
    """
    rows = [
        (term.name, min(fit.tables[index].sum(), 1.0) if term.selectable else 1.0)
        for index, term in fit.equation.of_kind(Driver).items()
    ]
    return _marked(fit, pd.DataFrame(rows, columns=["covariate", "probability"]))


def lags(fit: Posterior) -> pd.DataFrame:
    """The probability of each lag of each discrete term, given that the term is included.

    A spread delay counts at its strongest lag; `delays` has its profile.

    Returns
    -------
    pandas.DataFrame
        The columns `covariate, lag, probability`.

    Examples
    --------
    >>> by_lag = fit.lags().pivot(index="lag", columns="covariate", values="probability")
    """
    rows = []
    for name, effect in effects_of(fit.equation).items():
        if not effect.term.distributed:
            given = lag_probabilities(fit, effect)
            rows += [(name, lag, p) for lag, p in zip(effect.term.lags, given, strict=True)]
    return _marked(fit, pd.DataFrame(rows, columns=["covariate", "lag", "probability"]))


def effects(fit: Posterior, *, level: float = 0.9, simultaneous: bool = False) -> pd.DataFrame:
    """The intercept and each discrete term's coefficient at each time, with a central band.

    It is the mean over the units, and the total over the lags of a spread delay. A nonlinear term
    has its slope, and a text covariate its other levels less its commonest.

    Parameters
    ----------
    level
        The probability that a band holds.
    simultaneous
        Make each band hold a term's whole curve or surface, instead of each point.

    Returns
    -------
    pandas.DataFrame
        The columns `term, time, mean, lower, upper, probability_positive, probability_negative`.

    Examples
    --------
    >>> whole = fit.effects(level=0.95, simultaneous=True)
    >>> always_positive = (whole["lower"] > 0).groupby(whole["term"]).all()
    """
    names = [name for name, e in effects_of(fit.equation).items() if not e.term.distributed]
    return _curve_table(fit, ["intercept", *names], level, simultaneous)


def cumulative_effects(
    fit: Posterior, *, level: float = 0.9, simultaneous: bool = False
) -> pd.DataFrame:
    """Each distributed term summed over its lags: what goes with a lasting rise of one unit.

    Parameters
    ----------
    level
        The probability that a band holds.
    simultaneous
        Make each band hold a term's whole curve or surface, instead of each point.

    Returns
    -------
    pandas.DataFrame
        The columns `term, time, mean, lower, upper, probability_positive, probability_negative`.

    Examples
    --------
    >>> fit.cumulative_effects()["term"].unique().tolist()  # the own past
    ['response']
    """
    names = [name for name, effect in effects_of(fit.equation).items() if effect.term.distributed]
    return _curve_table(fit, names, level, simultaneous)


def history_surface(
    fit: Posterior, *, level: float = 0.9, simultaneous: bool = False
) -> pd.DataFrame:
    """The weight gamma(lag, time) of each distributed term, with a central band.

    Parameters
    ----------
    level
        The probability that a band holds.
    simultaneous
        Make each band hold a term's whole curve or surface, instead of each point.

    Returns
    -------
    pandas.DataFrame
        The columns `term, time, lag, mean, lower, upper, probability_positive,
        probability_negative`.

    Examples
    --------
    >>> fit.history_surface()["lag"].unique().tolist()
    [0, 1, 2, 3]
    """
    draws, basis, parts = fit.reported.pooled(BAND_DRAWS), fit.equation.basis.values, []
    for name, effect in effects_of(fit.equation).items():
        if not effect.term.distributed:
            continue
        coefficients = effect.coefficients(draws)
        pieces = (
            [coefficients] if simultaneous else np.split(coefficients, len(effect.lags), axis=1)
        )
        bands = [
            pd.DataFrame(summarise((piece @ basis.T).reshape(len(draws), -1), level, simultaneous))
            for piece in pieces
        ]
        lag, time = np.divmod(np.arange(len(effect.lags) * len(basis)), len(basis))
        table = pd.concat(bands, ignore_index=True)
        table = table.assign(term=name, time=fit.times[time], lag=effect.lags[lag])
        parts.append(table.iloc[np.lexsort((lag, time))])
    return joined(fit, parts, ["term", "time", "lag", *_BAND])


def shocks(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """What all units share at each time beyond the intercept.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `time, mean, lower, upper, probability_positive, probability_negative`.

    Examples
    --------
    >>> len(fit.shocks()) == len(fit.times)
    True
    """
    curves = shared_parts(fit.equation, fit.reported.pooled(BAND_DRAWS))[1]
    return _marked(fit, pd.DataFrame({"time": fit.times, **summarise(curves, level)}))


def drift(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """The parameters of the drift's parts that are switched on. Sizes are in the data's units.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `parameter, mean, lower, upper`.

    Examples
    --------
    >>> memory = fit.drift().set_index("parameter").loc["autocorrelation"]
    """
    equation, draws = fit.equation, fit.draws.pooled()
    columns = {
        name: getattr(draws, name) * (equation.growth_scale if name.endswith("_scale") else 1)
        for name, unknown in UNKNOWNS.items()
        if unknown.switch and not unknown.axes and equation.has(name)
    }
    if equation.family.dispersed:
        columns = {"dispersion": dispersion(equation, draws), **columns}
    sizes = equation.growth_scale * np.hypot(draws.part_spread, draws.mundlak_spread)
    sizes[
        :, sizes.shape[1] - equation.error_model.factors :
    ].sort()  # factors have no order of their own
    for number, part in enumerate(equation.parts):
        columns[f"{part.name.replace(' ', '_')}_scale"] = sizes[:, number]
    values = np.reshape(list(columns.values()), (len(columns), len(draws))).T
    table = pd.DataFrame({"parameter": list(columns), **summarise(values, level)})
    return _marked(fit, table[["parameter", "mean", "lower", "upper"]])


def drivers(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """A row for each covariate, the most probable first.

    `lag` is its most probable lag (missing for a distributed term), `spread_probability` that of
    its acting over several, and `mean_delay` the mean of its `delays`. `mean`, `lower` and `upper`
    describe its effect as a mean over the units, averaged over the times at which it moves and
    summed over lags. `varies` is the probability, given inclusion, that it changes over time. The
    `long_run` columns are the median and band of the change at which its `response` ends. They are
    empty if the data do not settle that, as `attrs["warnings"]` then says.
    `lasting_change_in` says what they measure: "growth", "amount", "log rate", or the "level" of a
    response that reverts to its mean. `detectable` is the smallest steady effect that this panel
    would reveal four times in five, in the units of `mean`.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        With `covariate`, its `probability` of inclusion, the columns above and the probability of
        each sign. A count also has `rate_ratio`, the exponential of `mean`, with its band.
        A binary response has `odds_ratio`, and `points`, the change in probability in percentage
        points on average over the rows, each with its band.

    Examples
    --------
    >>> fit.drivers().query("probability > 0.9")["covariate"].tolist()
    ['price']
    """
    check_between("level", level, 0, 1)
    if ("drivers", level) not in fit.worked_out:
        fit.worked_out["drivers", level] = _drivers(fit, level)
    return fit.worked_out["drivers", level].copy()


def _drivers(fit: Posterior, level: float) -> pd.DataFrame:
    table, by_name = inclusion(fit), effects_of(fit.equation)
    chosen = [by_name[name] for name in table["covariate"]]
    likeliest = lags(fit).sort_values("probability", ascending=False, kind="stable")
    likeliest = likeliest.drop_duplicates("covariate").set_index("covariate")
    likeliest = likeliest.reindex(table["covariate"])
    table["lag"] = pd.array(likeliest["lag"], dtype="Int64")
    table["lag_probability"] = likeliest["probability"].to_numpy(float)
    draws = fit.reported.pooled(BAND_DRAWS)
    averages = np.reshape([effect.average(draws) for effect in chosen], (-1, len(draws))).T
    table = table.assign(**summarise(averages, level))
    profiles = [delay_profile(fit, effect, draws, level) for effect in chosen]
    table["spread_probability"] = [profile.spread_probability for profile in profiles]
    table["mean_delay"] = [profile.mean_delay for profile in profiles]
    lasting = long_run(fit, draws, list(table["covariate"]), level)
    table["long_run"], table["long_run_lower"], table["long_run_upper"] = lasting.quantiles
    if ratio := fit.equation.family.ratio_name:
        with np.errstate(over="ignore"):
            ratios = np.exp(table[["mean", "lower", "upper"]].to_numpy(float))
        table[[f"{ratio}_ratio{end}" for end in ("", "_lower", "_upper")]] = ratios
    if fit.equation.family.bounded:
        bands = table[["mean", "lower", "upper"]].to_numpy(float)
        points = in_points(fit, list(table["covariate"]), bands)
        table[["points", "points_lower", "points_upper"]] = points
    table["lasting_change_in"] = lasting.change_in
    table["varies"] = [effect.varies(draws) for effect in chosen]
    table["detectable"] = [fit.detectable.get(name, np.nan) for name in table["covariate"]]
    table = table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
    table.attrs["warnings"] = list(lasting.doubts)
    return _marked(fit, table)


def delays(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """The share of each driver's effect that comes at each lag, given that it is included.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `covariate, lag, mean, lower, upper`.

    Examples
    --------
    >>> shares = fit.delays().query("covariate == 'price'")["mean"]
    >>> round(float(shares.sum()), 2)
    1.0
    """
    draws, parts = fit.reported.pooled(BAND_DRAWS), []
    for name, effect in effects_of(fit.equation).items():
        if effect.is_driver:
            parts.append(delay_profile(fit, effect, draws, level).table.assign(covariate=name))
    return joined(fit, parts, ["covariate", "lag", "mean", "lower", "upper"])


def shapes(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """Each nonlinear term at each value less that at the driver's median, averaged over time.

    A text covariate has a row for each level, less its commonest. The term is summed over lags.
    A nonlinear response has its whole own past, at a value that has lasted.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `term, value, mean, lower, upper`.

    Examples
    --------
    >>> fit.shapes().empty  # this model has no nonlinear or text driver
    True
    """
    draws, by_name, parts = fit.reported.pooled(BAND_DRAWS), effects_of(fit.equation), []
    for term in fit.equation.of_kind(Driver).values():
        values, labels = term.telling_values(fit.panel)
        if labels:
            bands = summarise(by_name[term.name].shape(draws, values), level)
            parts.append(pd.DataFrame({"term": term.name, "value": labels, **bands}))
    for index, bend in fit.equation.of_kind(Bend).items():
        values, labels = bend.telling_values(fit.panel)
        straight = np.outer(fit.equation.own_weights(draws).sum(axis=1), values - bend.seen[1])
        bands = summarise(straight + Effect(fit.equation, [index]).shape(draws, values), level)
        parts.append(pd.DataFrame({"term": bend.name, "value": labels, **bands}))
    return joined(fit, parts, ["term", "value", "mean", "lower", "upper"])


def unit_effects(fit: Posterior, *, level: float = 0.9, relative: bool = False) -> pd.DataFrame:
    """Each unit's baseline (the term "intercept") and its own effects, averaged over the window.

    Parameters
    ----------
    level
        The probability that a band holds.
    relative
        Give each less the average unit's.

    Returns
    -------
    pandas.DataFrame
        The columns `unit, term, mean, lower, upper`.

    Examples
    --------
    >>> by_unit = fit.unit_effects().query("term == 'price'")
    """
    equation, draws, design = fit.equation, fit.reported.pooled(_UNIT_DRAWS), fit.design
    functions = np.column_stack(
        [
            np.tile(equation.over_time(equation.fixed_functions), (len(draws), 1)),
            draws.factor.mean(axis=2),
        ]
    )
    baseline = np.einsum("duk,dk->du", draws.unit_coefficient, functions)
    if equation.groups:
        baseline += draws.group_shock.mean(axis=2)[:, design.group_of]

    def rows(name: str, average: Array, own: Array) -> pd.DataFrame:
        own = equation.growth_scale * (own if own.any() else own[:, :1])
        bands = summarise(own + (0 if relative else average[:, None]), level)
        bands = {key: np.resize(values, len(fit.panel.units)) for key, values in bands.items()}
        return pd.DataFrame({"unit": fit.panel.units, "term": name, **bands})

    parts, by_name = [], effects_of(equation)
    for row, (index, term) in enumerate(equation.of_kind(Driver).items()):
        own = draws.unit_effect[:, row] if len(equation.varying) else np.zeros_like(baseline)
        # Own effects multiply the centred driver; on the raw one, the baseline makes that up.
        options, average = draws.option[:, index], by_name[term.name].average(draws)
        baseline -= own * design.usual(index, options, draws.carried)
        own, centre = own * term.filters[0].sum(), term.centre[0, equation.first :].mean()
        extra = (design.gain(index, term.delay.growth[options]) - 1) * average[:, None]
        extra /= equation.growth_scale
        lasting = term.delay.lasting(options, draws.carried)[:, None]
        baseline -= (own + extra) * lasting * (centre - term.origin[0])
        parts.append(rows(term.name, average, own * term.rise[0] + extra))
    intercept = rows("intercept", shared_parts(equation, draws)[0].mean(axis=1), baseline)
    return joined(fit, [intercept, *parts], ["unit", "term", "mean", "lower", "upper"])


def effect_draws(fit: Posterior, term: str) -> xr.DataArray:
    """Draws of one term's effect over time, summed over its lags.

    Parameters
    ----------
    term
        "intercept", or the name of a covariate or of the response.

    Returns
    -------
    xarray.DataArray
        With the dimensions `draw, time`.

    Examples
    --------
    >>> curves = fit.effect_draws("price")
    >>> grew = (curves.isel(time=-1) > curves.isel(time=0)).mean()  # its probability
    """
    return xr.DataArray(
        _curves(fit, term),
        dims=("draw", "time"),
        coords={"time": fit.times.rename(None)},
        name=term,
    )


def history_draws(
    fit: Posterior, term: str | None = None, *, increments: bool = False
) -> xr.DataArray:
    """Draws of the history surface: the weight of each lag at each time.

    Parameters
    ----------
    term
        A distributed driver. By default the response's own past.
    increments
        Give the same equation as weights on past increments. The weight at lag s is then on
        X(t - s) - X(t - s - 1), but for the last lag's, which is on X itself.

    Returns
    -------
    xarray.DataArray
        With the dimensions `draw, lag, time`.

    Examples
    --------
    >>> surface = fit.history_draws()
    >>> at_the_end = surface.isel(time=-1).quantile([0.05, 0.95], "draw")
    """
    known = {name: e for name, e in effects_of(fit.equation).items() if e.term.distributed}
    term = fit.panel.response_name if term is None else term
    if term not in known:
        raise InputError(
            f"{term!r} is not a distributed term of this fit, so it has no surface. "
            + (suggest(term, known) if known else 'Fit a model with own_past = "distributed".')
        )
    weights = known[term].coefficients(fit.reported.pooled(BAND_DRAWS))
    return xr.DataArray(
        (weights.cumsum(axis=1) if increments else weights) @ fit.equation.basis.values.T,
        dims=("draw", "lag", "time"),
        coords={"lag": known[term].lags, "time": fit.times.rename(None)},
        name=term,
        attrs={"converged": int(fit.converged)},
    )


def _curves(fit: Posterior, name: str) -> Array:
    draws, by_name = fit.reported.pooled(BAND_DRAWS), effects_of(fit.equation)
    if name == "intercept":
        return shared_parts(fit.equation, draws)[0]
    if name not in by_name:
        raise InputError(f"The fit has no term {name!r}. {suggest(name, ['intercept', *by_name])}")
    return by_name[name].total(draws)


def _curve_table(
    fit: Posterior, names: list[str], level: float, simultaneous: bool
) -> pd.DataFrame:
    parts = [
        pd.DataFrame(summarise(_curves(fit, name), level, simultaneous)).assign(
            term=name, time=fit.times
        )
        for name in names
    ]
    return joined(fit, parts, ["term", "time", *_BAND])


def joined(fit: Posterior, parts: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
    return _marked(fit, table)


def _marked(fit: Posterior, table: pd.DataFrame) -> pd.DataFrame:
    table.attrs["converged"] = fit.converged
    return table
