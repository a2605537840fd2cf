"""What the columns stand for: kinds of response, logarithms, groups and shared drivers."""

import numpy as np
import pandas as pd
import pytest

from bayes_rded import InputError, Panel, replication
from bayes_rded.data.kinds import appearance
from bayes_rded.data.matching import matched
from bayes_rded.data.new_rows import read_like


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([list("abcd"), range(40)], names=["unit", "time"])
    return table.to_frame(index=False).assign(
        sales=rng.gamma(20, 5, 160),
        price=rng.uniform(1, 2, 160),
        region=np.repeat([7, 7, 8, 8], 40),
        heat=np.tile(rng.normal(size=40), 4),
    )


def read(frame, **options):
    return Panel.from_frame(frame, unit="unit", time="time", response="sales", **options)


@pytest.mark.parametrize("seed", range(5))
def test_each_kind_of_series_is_told_by_its_course(seed):
    noise = np.random.default_rng(seed).normal(size=(10, 80))
    series = {
        "amount": 37 + noise,
        "total": np.cumsum(5 + noise, axis=1),
        "level": np.cumsum(-2 + noise, axis=1),
        "either": np.cumsum(noise, axis=1),
    }
    assert {kind: appearance(values, "x") for kind, values in series.items()} == dict(
        zip(series, series, strict=True)
    )


def test_a_kind_that_does_not_suit_the_column_is_pointed_out(frame):
    def notes(table, **options):
        return " ".join(read(table, covariates=[], **options).notes)

    totals = frame.assign(sales=frame.groupby("unit")["sales"].cumsum())
    assert "add --response-kind amount" in notes(frame)
    assert "add --cumulative" in notes(totals, response_kind="amount")
    assert "Leave out --cumulative" in notes(frame, response_kind="amount", cumulative=True)
    assert not notes(frame, response_kind="amount") and not notes(totals)
    assert not notes(totals, response_kind="amount", cumulative=True)


def test_a_panel_read_back_from_its_own_table_is_the_same(frame):
    panel = read(frame, response_kind="amount", log="Sales,price", group="region")
    assert (panel.logged, panel.groups) == (("sales", "price"), ("7", "7", "8", "8"))
    assert panel.covariate_names == ("price",)
    again = read_like(panel, panel.to_frame(), need_response=True)
    pd.testing.assert_frame_equal(again.to_frame(), panel.to_frame())
    assert again.describe() == panel.describe()
    assert panel.select_units(["d", "a"]).groups == ("8", "7")


def test_a_driver_that_all_units_share_is_kept_only_if_asked(frame):
    assert "--shared" in " ".join(read(frame).notes)
    assert "heat" in read(frame, shared=["heat"]).covariate_names


def test_new_data_must_be_read_as_the_fit_s_was(frame):
    panel = read(frame, response_kind="amount", log=["price"])
    for other in (read(frame, log=["price"]), read(frame, response_kind="amount")):
        with pytest.raises(InputError, match="log="):
            matched(panel, other)
    with pytest.raises(InputError, match="growth of a level"):
        replication.run(panel)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response_kind": "amounts"}, "Did you mean 'amount'"),
        ({"cumulative": True}, "Add --response-kind amount"),
        ({"accumulate": True, "response_kind": "amount"}, "cannot go with"),
        ({"log": ["heat"], "shared": ["heat"]}, r"'heat' is -0.\d+ for 'a' at \d+ .* no logarithm"),
        ({"log": ["sales"], "response_kind": "amount", "cumulative": True}, "The rise in 'sales'"),
        ({"log": ["price"], "covariates": []}, "neither the response nor a covariate"),
        ({"group": "price"}, "'a' is in several groups"),
        ({"group": "unit"}, "is the unit"),
        ({"group": "region", "covariates": ["region"]}, "is the group"),
    ],
)
def test_meanings_that_cannot_hold_are_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        read(frame, **options)


def test_a_unit_without_a_group_is_named(frame):
    frame["region"] = frame["region"].where(frame["unit"] != "c")
    with pytest.raises(InputError, match="no group for 'c'"):
        read(frame, group="region")
