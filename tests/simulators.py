"""Panels with a known truth, made without any of the package's code, so that the two cannot share
a mistake. The tests and the benchmarks both use them.

Each function returns a long table (`unit`, `time`, `x` and covariates) and a dictionary: the window
(`start`, `end`), and each true driver's lag (`lags`) and effect at every time (`beta`).
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TROUBLES = {
    "plain": "nothing of their own",
    "levels": "baselines that go with their covariates",
    "wander": "a slow wander",
    "seasons": "a cycle of differing strength, in covariates too",
    "regions": "regional shocks, in covariates too",
    "slopes": "their own effects",
    "weekdays": "weekly rhythms, in covariates too",
    "blurred": "reading errors",
    "everything": "all but reading errors, at once",
    "spread": "spread delays",
    "bent": "bent effects",
    "amounts": "an amount as response",
    "counts": "a count as response",
}
BENDS = (lambda u: 0.7 * (u**2 - 1), lambda u: 1.1 * np.arctan(2 * u))


def persistent(rng, shape, memory, degrees=None):
    """Stationary AR(1) series of variance 1 along the last axis."""
    steps = rng.normal(size=shape)
    if degrees:
        steps *= np.sqrt((degrees - 2) / rng.chisquare(degrees, shape))
    steps[..., 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], steps)


def effect_curve(rng, times, swing):
    """A level of about 1 with either sign, and up to one slow wave about it."""
    turns = np.linspace(0, rng.uniform(0.5, 1.2), times) + rng.random()
    level = rng.uniform(0.7, 1.3) * (-1) ** rng.integers(2)
    return level + rng.uniform(*swing) * np.cos(2 * np.pi * turns)


def grown(steps, weights, start):
    """Levels (unit x position) that grow by `steps`, and from `start` by their weighted past."""
    levels = np.zeros_like(steps)
    for t in range(steps.shape[1] - 1):
        levels[:, t + 1] = levels[:, t] + steps[:, t]
        if t >= start:
            levels[:, t + 1] += levels[:, t - np.arange(len(weights))] @ weights[:, t - start]
    return levels


def long_table(x, covariates, **of_units):
    units = [f"unit{number:04d}" for number in range(len(x))]
    table = pd.MultiIndex.from_product([units, range(x.shape[1])], names=["unit", "time"])
    columns = {"x": x} | {f"u{number:02d}": u for number, u in enumerate(covariates)}
    columns |= {name: np.repeat(values, x.shape[1]) for name, values in of_units.items()}
    return pd.DataFrame({k: np.ravel(v) for k, v in columns.items()}, table).reset_index()


def known_truth(
    seed, units=44, times=130, covariates=12, active=3, noise=2.0, rho=0.6, df=None, shock=0.0
):
    """The paper's equation, with a history of 14, lags up to 21 and covariates in three families.

    A `shock` hits all units at once, and their covariates too. `df` gives heavy tails.
    """
    rng, start, size = np.random.default_rng([seed, 1]), 21, (units, times + 22)
    families, common = persistent(rng, (3, *size), 0.97), rng.normal(size=size[1]) * (shock > 0)
    u = [families[j % 3] + persistent(rng, size, 0.9) for j in range(covariates)]
    u = np.reshape(u, (covariates, *size)) / np.sqrt(2) + 0.3 * common
    window, progress = np.arange(start, start + times), np.linspace(0, 1, times)
    alpha = 10 + 3 * np.cos(2 * np.pi * progress)
    gamma = np.linspace(0.02, -0.02, 15)[:, None] * (1.4 - 0.8 * progress)
    scales = noise * np.exp(0.3 * rng.normal(size=(units, 1)))
    steps = rng.normal(10, 2, size)
    steps[:, window] = (
        alpha + scales * persistent(rng, (units, times), rho, df) + shock * common[window]
    )
    truth = {"start": start, "end": start + times - 1, "lags": {}, "beta": {}, "rho": rho}
    for j in rng.permutation(covariates)[:active]:
        lag = truth["lags"][f"u{j:02d}"] = int(rng.integers(22))
        beta = truth["beta"][f"u{j:02d}"] = effect_curve(rng, times, (0.3, 0.8))
        steps[:, window] += beta * u[j][:, window - lag]
    return long_table(grown(steps, gamma, start), u), truth | {"alpha": alpha, "gamma": gamma}


def surface_truth(seed, shape, units=30, times=120):
    """Growth follows its last 14 steps: by a "week"'s mean, a "decay", or "changing" between them.

    The truth's `gamma` (lag x time) is the same equation as weights on the level.
    """
    rng, lags, burn = np.random.default_rng([seed, 3]), np.arange(14), 80
    week, decay = 0.8 / 7 * (lags < 7), 0.2 * 0.75**lags
    progress = (np.arange(-burn, times) / times).clip(0)
    share = {"week": 0 * progress, "decay": 0 * progress + 1, "changing": progress}[shape]
    weights = np.outer(week, 1 - share) + np.outer(decay, share)
    growth = 10 + rng.normal(size=(units, burn + times))
    for t in range(len(lags), burn + times):
        growth[:, t] += growth[:, t - 1 - lags] @ weights[:, t]
    gamma = np.diff(weights[:, burn + 1 :], axis=0, prepend=0, append=0)
    return long_table(growth[:, burn:].cumsum(axis=1), []), {"gamma": gamma}


def rough_truth(seed, world="plain", units=30, times=100, covariates=8, active=2, noise=2.0):
    """A history of 7, lags up to 10, and one of the `TROUBLES`."""
    assert world in TROUBLES
    rng, start, size = np.random.default_rng([seed, 2]), 10, (units, times + 11)
    troubles = list(TROUBLES)[1:7] if world == "everything" else [world]
    troubles += ["levels"] * (world in ("amounts", "counts"))
    u, drift, extra = _surroundings(rng, troubles, covariates, size, noise)
    window, lags, pushed = np.arange(start, start + times), np.arange(11), np.zeros(size)
    truth = {key: {} for key in ("lags", "beta", "kernel", "unit_effect")}
    for number, j in enumerate(rng.permutation(covariates)[:active]):
        lag = int(rng.integers(3, 8) if world == "spread" else rng.integers(11))
        kernel = np.exp(-((lags - lag) ** 2) / 4.5) if world == "spread" else 1.0 * (lags == lag)
        kernel, beta = kernel / kernel.sum(), effect_curve(rng, times, (0.2, 0.5))
        own, felt = rng.normal(0, 0.7, units) * ("slopes" in troubles), u[j]
        if world == "bent":  # its shape is given at -2, -1.75, ..., 2
            felt = BENDS[number % 2](felt)
            truth.setdefault("shape", {})[f"u{j:02d}"] = BENDS[number % 2](np.linspace(-2, 2, 17))
        pushed[:, window] += (beta + own[:, None]) * lfilter(kernel, 1, felt)[:, window]
        beta = beta / 4 if world == "counts" else beta
        for key, value in zip(truth, (lag, beta, kernel, own), strict=False):
            truth[key][f"u{j:02d}"] = value
    clock = np.arange(size[1])
    if world == "counts":  # the effects act on the log rate for each `size`
        extra["size"] = np.rint(np.exp(rng.normal(10.5, 1, units)))
        mean = (
            extra["size"][:, None] * 1e-4 * np.exp(pushed / 4 + drift / 10 + np.cos(clock / 14) / 2)
        )
        x = rng.poisson(mean * rng.gamma(10, 0.1, size))
    elif world == "amounts":  # half of each carries over
        x = 40 + lfilter([1], [1, -0.5], pushed + drift * (1 + (clock == 0)))
    else:  # 48% of the growth carries over
        steps = 10 + 3 * np.cos(2 * np.pi * clock / times) + pushed + drift
        x = grown(steps, np.linspace(0.04, -0.04, 8)[:, None].repeat(times, axis=1), start)
        x += rng.normal(0, 1.5 * noise, size) * (world == "blurred")
    return long_table(x, u, **extra), truth | {"start": start, "end": start + times - 1}


def _surroundings(rng, troubles, covariates, size, noise):
    """The covariates, the drift, and further columns."""
    (units, length), every, extra = size, (covariates, *size), {}
    u = 0.8 * persistent(rng, every, 0.95) + 0.6 * persistent(rng, every, 0.5)
    drift = noise * np.exp(0.3 * rng.normal(size=(units, 1))) * persistent(rng, size, 0.3)
    if "regions" in troubles:
        region = rng.permutation(units) % 5
        u = u / 2 + 0.9 * persistent(rng, (covariates, 5, length), 0.8)[:, region]
        drift += noise * persistent(rng, (5, length), 0.5)[region]
        extra["region"] = [f"region {number}" for number in region]
    if "wander" in troubles:
        drift += noise * persistent(rng, size, 0.98)
    if "levels" in troubles:
        u += rng.normal(size=(covariates, units, 1))
    # Each pattern, with its size in the drift and the spread of its sizes in the covariates.
    confounders = {
        "levels": (rng.normal(size=(units, 1)), 3, 0.8),
        "seasons": (np.outer(rng.normal(1, 0.6, units), np.cos(np.arange(length) / 4)), 3, 0.8),
        "weekdays": (np.tile(rng.normal(size=(units, 7)), length)[:, :length], noise, 0.5),
    }
    for name, (pattern, in_drift, in_covariates) in confounders.items():
        if name in troubles:
            drift += in_drift * pattern
            u += rng.normal(0, in_covariates, (covariates, 1, 1)) * pattern
    return u, drift, extra


def lean_truth(seed, world="settled"):
    """An amount with one steady driver among five slow covariates, whose levels differ far more
    between units than within them. The truth has its `driver`, `lag`, `effect` and `long_run`."""
    rng = np.random.default_rng(seed)
    units, times, longest, carried, effect = {
        "settled": (24, 24, 3, 0.0, 0.3),  # at once, on persistent noise
        "adjusting": (140, 10, 2, 0.55, 0.22),
        "sizes": (14, 22, 2, 0.5, 0.3),  # a hundredfold apart
        "policy": (45, 20, 3, 0.0, 1.5),  # switches that are turned on
        "visits": (220, 4, 1, 0.0, 0.35),
    }[world]
    shape, own = (5, units, 25 + times), rng.normal(size=(units, 1))
    size = 10 ** np.linspace(-1, 1, units)[:, None] if world == "sizes" else 1
    u = 3.5 * own + 5 * rng.normal(size=(5, units, 1)) + 2 * persistent(rng, shape, 0.94)
    if world == "sizes":
        u = size * (u / 2 + 18 + 1.5 * persistent(rng, shape, 0.94))
    if world == "policy":
        u = 1.0 * (np.arange(shape[2]) > rng.uniform(28, shape[2] + 5, (5, units, 1)))
    driver, lag, effect = rng.integers(5), int(rng.integers(longest)), effect * rng.choice([-1, 1])
    noise = persistent(rng, shape[1:], 0) * 0.6 if carried else persistent(rng, shape[1:], 0.95) * 2
    push = effect * np.roll(u[driver], lag, axis=1) + size * (2.5 * own + noise)
    x = lfilter([1], [1, -carried], push + np.min(size) * 0.5 * persistent(rng, shape[2:], 0.6))
    flags = ["--max-lag", str(longest), "--history", str(min(longest, 2))]
    truth = {"driver": f"u{driver:02d}", "lag": lag, "effect": effect, "flags": flags}
    return long_table(x[:, 25:], u[..., 25:]), truth | {"long_run": effect / (1 - carried)}


DEPENDENCES = {
    "spillover": "neighbours act on each other",
    "spillover and shocks": "and share a lasting shock too, with a lag of 2 or more",
    "lasting shock": "neighbours only share a lasting shock",
    "passing shock": "they only share their noise",
    "apart": "they have nothing to do with each other",
    "trait": "the effect of u00 depends on a trait of the unit",
    "covariate": "on another covariate",
    "text": "on a text column",
    "own level": "on the response's latest value",
    "sides": "high values of u00 act soon, and low ones over many steps",
    "one delay": "both act after the same lag",
}
LEVELS = {"dry": -1.0, "damp": 0.0, "wet": 1.0}


def grid_links(side):
    """Each cell of a square with those beside it."""
    cells = np.arange(side**2).reshape(side, side)
    weights = np.zeros((side**2, side**2))
    weights[cells[1:], cells[:-1]] = weights[cells[:, 1:], cells[:, :-1]] = 1
    return weights + weights.T


def dependent_truth(seed, world, side=6, times=80, max_lag=8):
    """An amount that follows `u00` and half of its own past, on a square of units.

    The truth has the `lag` and the `size` of the world's own term, and the units' `links`. A
    modifier's columns are all there in its worlds, though only one modifies anything.
    """
    rng, burn = np.random.default_rng(seed), 30
    shape = (side**2, burn + times)
    links = grid_links(side)
    mean = links / links.sum(axis=1, keepdims=True)
    u = 1.5 * rng.normal(size=(3, side**2, 1)) + persistent(rng, (3, *shape), 0.6)
    trait, level = rng.normal(5, 2, (side**2, 1)), rng.integers(3, size=shape)
    lag, size = int(rng.integers(4)), rng.choice([-1, 1]) * rng.uniform(0.25, 0.4)
    noise = persistent(rng, shape, 0.0, degrees=8)
    smooth = (np.eye(side**2) + links) / np.sqrt(1 + links.sum(axis=1, keepdims=True))
    if world in ("lasting shock", "spillover and shocks"):
        noise += smooth @ persistent(rng, shape, 0.8)
    if world == "passing shock":
        noise = smooth @ noise
    noise += 2 * rng.normal(size=(side**2, 1)) + persistent(rng, (1, shape[1]), 0.7)
    by = {
        "trait": (trait - trait.mean()) / 2,
        "covariate": (u[1] - u[1].mean()) / 2,
        "text": np.array([*LEVELS.values()])[level],
    }
    pushes = (u[0] - u[0].mean()) * (1 + size * by.get(world, 0))
    truth = {"lag": lag, "size": size / {"trait": 2, "covariate": 2}.get(world, 1)}
    if world in ("sides", "one delay"):
        u[0] = persistent(rng, shape, 0.6)
        low = np.eye(max_lag + 1)[lag]
        if world == "sides":
            lag, low = (
                lag % 2,
                np.exp(-0.5 * ((np.arange(max_lag + 1) - rng.integers(4, 7)) / 1.4) ** 2),
            )
        truth = {"lag": lag, "low": low / low.sum()}
        pushes, noise = (
            np.maximum(u[0], 0) ** 2 / 2,
            noise + lfilter(truth["low"], [1], np.maximum(-u[0], 0) ** 2 / 2),
        )
    reach = 0
    if world.startswith("spillover"):
        reach = int(rng.integers(1 + (world != "spillover"), 5))
        truth = {"lag": reach, "size": rng.uniform(0.2, 0.35)}
    elif world == "own level":
        truth["size"] = size / 8
    x = np.zeros(shape)
    for t in range(5, shape[1]):
        x[:, t] = 0.5 * x[:, t - 1] + pushes[:, t - lag] + noise[:, t]
        if reach:
            x[:, t] += truth["size"] * mean @ x[:, t - reach]
        elif world == "own level":
            x[:, t] += truth["size"] * pushes[:, t - lag] * x[:, t - lag - 1]
    table = long_table(x[:, burn:], u[..., burn:])
    if world in (*by, "own level"):
        table["trait"] = np.repeat(trait, times)
        table["soil"] = np.array([*LEVELS])[level[:, burn:].ravel()]
    names = np.array(table["unit"].unique(), dtype=object)
    pairs = np.argwhere(links)
    return table, truth | {"links": pd.DataFrame(names[pairs], columns=["unit", "neighbour"])}


def _long(**columns):
    unit, time = np.indices(columns["x"].shape)
    columns = {"unit": unit, "time": time, **columns}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _background(rng, shape):
    """Baselines, shocks that all units share, and persistent noise."""
    baselines, shocks = 2 * rng.normal(size=(shape[0], 1)), rng.normal(size=shape[1])
    return baselines + shocks + persistent(rng, shape, 0.5)


def law_truth(seed, *, treated=24, jump=1.0, growth=0.0, before=0.0, shape=(40, 25)):
    """An amount, and a `law` that so many units adopt, each at its own time.

    The response jumps, and then grows at each step. Over the six steps `before` it may rise too.
    The truth is the response at steps 0 to 4.
    """
    rng = np.random.default_rng(seed)
    since = np.arange(shape[1]) - rng.integers(5, shape[1] - 2, (shape[0], 1))
    adopts = (np.arange(shape[0]) < treated)[:, None]
    x = adopts * ((since >= 0) * (jump + growth * since) + before * since.clip(-6, 0))
    table = _long(x=x + _background(rng, shape), law=1.0 * (adopts & (since >= 0)))
    return table, jump + growth * np.arange(5)


def flawed_truth(seed, flaw, size=0.0, shape=(30, 40)):
    """An amount, with an `idle` covariate and a `u` that has one flaw.

    "lead": u acts at once, and a step early by `size`. "weak": it acts at a random lag by `size`.
    "trend": it does not act, but units feel one trend in it and in the amount, to like degrees.
    "common trend": the same, and u is equal in all units.
    """
    rng = np.random.default_rng(seed)
    (u, idle), x = persistent(rng, (2, shape[0], shape[1] + 4), 0.7), _background(rng, shape)
    if flaw == "lead":
        x, u = x + u[:, :-4] + size * u[:, 1:-3], u[:, :-4]
    elif flaw == "weak":
        x, u = x + size * np.roll(u, rng.integers(4), axis=1)[:, 4:], u[:, 4:]
    else:
        trend = np.cumsum(rng.normal(0.15, 0.1, shape[1]))
        apart = flaw == "trend"
        felt = 1 + 0.5 * apart * rng.normal(size=(shape[0], 1))
        x = x + (felt + 0.2 * rng.normal(size=felt.shape)) * trend
        u = felt * trend + 0.1 * (u if apart else u[:1])[:, 4:]
    return _long(x=x, u=u, idle=idle[:, 4:])
