"""Flags that several commands share: the model, the sampler, and where the work runs."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_rded.api.model import DelayModel
from bayes_rded.cli.panel_options import column_names
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.model.beliefs import normal_priors
from bayes_rded.model.files import read_model_file, shipped_models
from bayes_rded.model.spec import SWITCHES, Delay, Drift
from bayes_rded.model.validation import check_choice

if TYPE_CHECKING:
    from bayes_rded.api.fit import Fit

_MODEL_FLAGS = ("max_lag", "history", "smooth", "sparsity", "basis_size", "lag_basis_size")
_LISTS = ("nonlinear", "shared", "modifier")  # the flags add to these
_SWITCHES = (
    *SWITCHES,
    "periods",
    *(part.name for part in fields(Drift) if part.name != "level_window"),
)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model (flags override the model's file)").add_argument
    names = ", ".join(shipped_models())
    add("--model", default="hybrid", metavar="NAME|FILE.toml", help=f"{names} (default: hybrid)")
    add("--max-lag", type=int, metavar="N", help="the longest lag of a driver (default: up to 21)")
    add(
        "--history",
        type=int,
        metavar="N",
        help="steps of the response's own past (default: up to 14)",
    )
    add("--lag", action="append", default=[], metavar="NAME=N", help="fix a lag (repeatable)")
    add("--force", action="append", default=[], metavar="NAME", help="keep a driver (repeatable)")
    for sign, side in (("positive", "above"), ("negative", "below")):
        text = f"drivers whose response at the step --max-lag is {side} zero"
        add(f"--{sign}", action="append", default=[], metavar="A,B", help=text)
    add(
        "--prior",
        action="append",
        default=[],
        metavar="DRIVER=MEAN,SD",
        help="a normal prior on that response; needs --max-lag (repeatable)",
    )
    add(
        "--period",
        action="append",
        type=float,
        metavar="N",
        help="a known cycle of N steps (default: a week of dated days)",
    )
    add(
        "--nonlinear",
        action="append",
        default=[],
        metavar="NAME",
        help="learn the shape of this driver's effect, or of the response's own (repeatable)",
    )
    add(
        "--neighbours",
        type=Path,
        metavar="FILE",
        help="unit,neighbour and perhaps weight: makes their response a candidate",
    )
    add(
        "--without",
        action="append",
        default=[],
        metavar="PART,PART",
        help=f"switch off: {', '.join(_SWITCHES)}",
    )
    add("--smooth", choices=("gp", "spline"), help="the prior on curves (default: gp)")
    add(
        "--sparsity",
        choices=("spike-and-slab", "horseshoe", "none"),
        help="the prior on selection (default: spike-and-slab)",
    )
    add("--basis-size", type=int, metavar="N", help="basis functions over time (default: up to 10)")
    add(
        "--lag-basis-size",
        type=int,
        metavar="N",
        help="basis functions over lags (default: 6, or 17 for the own past)",
    )


def read_model(args: argparse.Namespace) -> DelayModel:
    """Also completes the `args` that name columns which the panel must keep."""
    model = read_model_file(args.model, DelayModel, names=column_names(args))
    changes = {name: getattr(args, name) for name in _MODEL_FLAGS}
    changes |= {"periods": args.period, "neighbours": args.neighbours}
    covariates = dict(model.covariates)
    for given in args.lag:
        name, _, lag = (part.strip() for part in given.rpartition("="))
        if not name or not lag.isdecimal():
            raise InputError(f"--lag takes NAME=N with N from 0 up, as in price=3, not {given!r}.")
        if name == args.response:
            changes["own_lag"] = int(lag)
        else:
            covariates[name] = Delay(lag=int(lag), forced=covariates.get(name, Delay()).forced)
    for name in args.force:
        covariates[name] = replace(covariates.get(name, Delay()), forced=True)
    changes |= {name: (*getattr(model, name), *getattr(args, name)) for name in _LISTS}
    for sign in ("positive", "negative"):
        names = (name.strip() for given in getattr(args, sign) for name in given.split(","))
        changes[sign] = (*getattr(model, sign), *filter(None, names))
    changes["prior"] = normal_priors(model.prior) | normal_priors(args.prior)
    off: dict[str, Any] = {}
    for name in ",".join(args.without).replace("-", "_").replace(",", " ").split():
        check_choice("--without", name, _SWITCHES)
        (changes if name in (*SWITCHES, "periods") else off)[name] = (
            () if name == "periods" else False
        )
    changes["drift"] = replace(model.drift, **off)
    given_changes = {name: value for name, value in changes.items() if value is not None}
    args.shared, args.modifier = list(changes["shared"]), list(changes["modifier"])
    args.between = [*model.between, *args.between]
    return replace(model, covariates=covariates, **given_changes)


def add_sampling_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--gaps",
        choices=("fill", "drop-unit", "error"),
        default="fill",
        help="what to do about missing values (default: fill)",
    )
    add(
        "--engine",
        choices=("laplace", "collapsed", "nuts"),
        default="laplace",
        help="the quick approximation (default), or one of two exact samplers",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help="draws a chain (default: 250; collapsed goes on until the chains agree)",
    )
    add("--tune", type=int, metavar="N", help="a sampler's warm-up (default: 50; nuts 500)")
    add("--chains", type=int, default=4, metavar="N", help="independent chains (default: 4)")
    add("--seed", type=int, metavar="N", help="makes the result repeatable")
    add("--max-memory", type=float, metavar="GB", help="refuse more (default: 80%% of memory)")


def sampling_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_sampling_arguments` as keyword arguments of `DelayModel.fit`."""
    names = ("gaps", "engine", "draws", "tune", "chains", "seed", "max_memory")
    return {name: getattr(args, name) for name in names}


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where the work runs").add_argument
    add("--cores", type=int, metavar="N", help="local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on instead")
    add("--quiet", action="store_true", help="show no progress bar")


def warm_up_workers(args: argparse.Namespace) -> None:
    """Let the local processes load their libraries while this one loads its own."""
    from bayes_rded.inference.settings import OWN_PROCESSES
    from bayes_rded.inference.workers import warm_up

    if args.scheduler is None and args.engine not in OWN_PROCESSES:
        warm_up(args.cores, "bayes_rded.api.fitting")


@contextmanager
def workers(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keyword arguments `cores` and `executor`, connected for the length of the block."""
    if args.scheduler is None:
        yield {"cores": args.cores, "executor": None}
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install it with `pip install distributed`."
        ) from None
    try:
        client = Client(args.scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {args.scheduler!r} ({error}). Start one with "
            "`dask scheduler` and give the address that it prints, or leave out --scheduler."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn("The scheduler has no workers yet; waiting.", FitWarning, stacklevel=1)
        yield {"cores": args.cores, "executor": client}


def load_fit(path: str | Path) -> Fit:
    from bayes_rded.api.loading import load

    return load(path)
