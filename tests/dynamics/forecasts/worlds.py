"""Small panels whose truth is known, and quick fits of them."""

import numpy as np
import pandas as pd

import bayes_rded as rded

QUICK = {
    "draws": 100,
    "tune": 80,
    "chains": 1,
    "cores": 1,
    "seed": 1,
    "progress": False,
    "robustness": False,
}


def long_table(times=None, **columns):
    """From arrays of unit x time. The units are u0, u1, ..., and the times weeks by default."""
    units, length = next(iter(columns.values())).shape
    times = pd.date_range("2023-01-02", periods=length, freq="7D") if times is None else times
    keys = [[f"u{unit}" for unit in range(units)], times]
    table = pd.MultiIndex.from_product(keys, names=["unit", "time"]).to_frame(index=False)
    return table.assign(**{name: np.ravel(values) for name, values in columns.items()})


def fitted(table, kind, model=None, **options):
    """The response is y."""
    names = {"unit": "unit", "time": "time", "response": "y", "response_kind": kind}
    model = model or rded.DelayModel(max_lag=1, history=1)
    return model.fit(rded.Panel.from_frame(table, **names, **options), **QUICK)


def said(result, words):
    return " ".join(note for note in result.attrs["warnings"] if words in note)
