"""What blanks, "none" and levels of digits and words are taken for, and when a fit asks."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_rded as rded
from bayes_rded.cli.main import main
from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.matching import with_fitted_categories
from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.posterior.saving.schema import dump_panel, load_panel

NAMES = {"unit": "shop", "time": "day", "response": "sales", "response_kind": "amount"}
FLAGS = "--unit shop --time day --response sales --response-kind amount --max-lag 2 --history 2"
RNG = np.random.default_rng(0)
KIND = RNG.choice(3, 4 * 35, p=[0.6, 0.2, 0.2])
SPEND = np.where(KIND, RNG.integers(1, 900, KIND.size), 0.0)


def table(**columns):
    days = pd.date_range("2024-01-01", periods=35)
    keys = pd.MultiIndex.from_product([list("ABCD"), days], names=["shop", "day"])
    sales = np.random.default_rng(1).normal(50, 5, KIND.size).round(1)
    return keys.to_frame(index=False).assign(sales=sales, **columns)


def worded(*words):
    return np.array(words, dtype=object)[KIND]


def sparse():
    return table(spend=np.where(KIND, SPEND, np.nan))


def read(frame, **options):
    return Panel.from_frame(frame, **NAMES | options)


@pytest.fixture
def check(tmp_path, capsys):
    """The exit status of `check` on a table, and what it printed."""

    def run(frame, flags=""):
        frame.to_csv(tmp_path / "a.csv", index=False)
        status = main(["check", str(tmp_path / "a.csv"), *f"{FLAGS} {flags}".split()])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("blank", ["", " ", None, np.nan, "NA", "-"])
@pytest.mark.parametrize("words", [("flyer", "stand"), ("x", "x"), ("2 for 1", "10")])
def test_a_text_drivers_blanks_are_the_level_none(blank, words, tmp_path):
    frame = table(promo=worded(blank, *words))
    frame.to_csv(tmp_path / "a.csv", index=False)
    for panel in (read(frame), Panel.from_file(tmp_path / "a.csv", **NAMES)):
        assert list(panel.to_frame().promo) == list(worded("none", *words))
        assert "Read blanks as the category 'none'" in " ".join(panel.notes)


def test_blanks_stay_apart_from_a_none_that_is_written_unless_told():
    frame = table(promo=worded("None", "", "flyer"))
    assert list(read(frame).to_frame().promo) == list(worded("None", "blank", "flyer"))
    told = read(frame, blank={"promo": "none"})
    assert list(told.to_frame().promo) == list(worded("None", "None", "flyer"))


def test_a_missing_word_an_absent_row_and_a_column_to_fill_keep_their_gaps():
    frame = table(promo=worded("", "flyer", "stand"))
    assert_array_equal(np.isnan(read(frame, fill="promo").covariates.ravel()), KIND == 0)
    frame.loc[3, "promo"] = "lost"
    panel = read(frame.drop(40), missing=["lost"])
    assert np.flatnonzero(np.isnan(panel.covariates)).tolist() == [3, 40]
    spend = sparse().replace({"spend": {SPEND.max(): -9}}).drop(40)
    gaps = np.isnan(read(spend, missing=[-9], blank="spend=0").covariates)
    assert set(np.flatnonzero(gaps)) == {40, SPEND.argmax()}


@pytest.mark.parametrize(("on", "value"), [("yes", 1), ("TRUE", 1), (True, 1), (1, 1), ("15%", 15)])
def test_one_value_among_blanks_is_a_switch(on, value):
    assert_array_equal(read(table(on=worded(None, on, on))).covariates.ravel(), value * (KIND > 0))


def test_a_constant_or_a_units_description_is_no_driver_for_having_blanks():
    frame = table(base=2015.0, chain=np.repeat(["east", "west"], 70), kind="shop")
    frame["owner"] = frame.shop.str.lower().where(frame.index % 35 == 0)
    frame.loc[[5, 80], ["base", "chain"]] = np.nan
    assert read(frame).covariate_names == ()


@pytest.mark.parametrize("none", ["none", "None", "NONE"])
def test_none_on_a_scale_of_numbers_is_zero(none):
    panel = read(table(cut=worded(none, "10%", "20%")))
    assert_array_equal(panel.covariates.ravel(), 10 * KIND)
    plan = pd.DataFrame({"shop": ["A"], "day": ["2024-02-05"], "cut": [none]})
    assert read_like(panel, plan, need_response=False).covariates.tolist() == [[[0]]]


def test_pythons_none_among_measurements_is_a_gap():
    frame = table(price=np.arange(1.0, 141).astype(str))
    frame.loc[[4, 9], "price"] = "None"
    panel = read(frame)
    assert np.flatnonzero(np.isnan(panel.covariates)).tolist() == [4, 9]
    assert "Read 'none' as missing" in " ".join(panel.notes)


@pytest.mark.parametrize(
    "words", [("0", "a", "b"), (0, "a", "b"), ("0", "1-2", "3+"), ("1", "2", "closed")]
)
def test_levels_may_mix_digits_and_words(words):
    assert list(read(table(x=worded(*words))).to_frame().x) == [str(w) for w in worded(*words)]


def test_a_level_in_another_case_or_width_is_the_same_level():
    frame = table(promo=worded("none", "flyer", "stand"), grade=worded("a", "A", "A-"))
    expected, fitted = list(frame.promo), read(frame)
    frame.loc[np.flatnonzero(KIND == 1)[:3], "promo"] = ["FLYER", "flyer.", "\uff46lyer"]
    panel = read(frame)
    assert (list(panel.to_frame().promo), panel.levels["grade"]) == (expected, ("A", "A-", "a"))
    assert "'FLYER' as 'flyer'" in " ".join(panel.notes)
    shouted = read_like(fitted, frame.assign(promo=frame.promo.str.upper()), need_response=True)
    assert_array_equal(with_fitted_categories(fitted, shouted).covariates, fitted.covariates)


def test_a_slip_or_a_reason_for_a_gap_among_few_numbers_is_no_level():
    with pytest.raises(InputError, match=r"'Suppressed'.*--missing"):
        read(table(x=worded("0", "1", "Suppressed")))
    frame = table(x=worded("0", "1", "1"))
    frame.loc[7, "x"] = "l"
    with pytest.raises(InputError, match="'l' for 'A' at 2024-01-08"):
        read(frame)


@pytest.mark.parametrize(
    "blank", [{"spend": 0}, {"Spend": "none"}, "spend=0", ["spend,sales=0"], {"all": 0}]
)
def test_the_user_says_that_blanks_are_zero(blank):
    assert_array_equal(read(sparse(), blank=blank).covariates.ravel(), SPEND)


def test_blanks_may_repeat_the_previous_value_and_never_the_next():
    frame = sparse().assign(tier=worded(None, "low", "high"))
    result = read(frame, blank="all=previous").to_frame()
    expected = frame.groupby("shop").ffill()
    assert_array_equal(result.spend, expected.spend)
    assert list(result.tier.fillna("")) == list(expected.tier.fillna(""))


def test_a_responses_blanks_are_zero_only_if_it_is_named():
    frame = sparse()
    frame.loc[3, "sales"] = np.nan
    assert read(frame, blank="sales=0").response[0, 3] == 0
    assert np.isnan(read(frame, blank="all=0").response[0, 3])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"blank": "spend"}, "as in spend=0"),
        ({"blank": {"spend": None}}, "--fill"),
        ({"blank": "spent=0"}, "Did you mean 'spend'"),
        ({"blank": "spend=little"}, "holds numbers"),
        ({"blank": "spend=0", "covariates": []}, "not read as a driver"),
        ({"fill": "sales"}, "never filled"),
    ],
)
def test_a_meaning_that_cannot_hold_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read(sparse(), **options)


def test_a_large_share_is_filled_only_when_told(check):
    status, said = check(sparse())
    assert status == 2 and "--blank 'spend=none'" in said and "--fill 'spend'" in said
    status, said = check(sparse(), "--blank spend=none")
    assert status == 0 and "would fill" not in said
    for flags in ("--fill spend", "--fill all"):
        status, said = check(sparse(), flags)
        assert status == 0 and f"would fill {(KIND == 0).sum()} " in said
    with pytest.raises(InputError, match="of 'spend'"):
        rded.replication.run(read(sparse(), response_kind="level"), max_lag=2, history=2)


def test_only_the_times_that_are_modelled_count_towards_the_share(check):
    frame = table(price=SPEND + 1)
    early = frame.day < "2024-01-15"
    late = frame.assign(price=frame.price.mask(early))
    assert check(late)[0] == 2
    assert check(late, "--start 2024-01-17")[0] == 0
    assert check(frame[~early | (frame.shop == "A")])[0] == 0  # three shops open later


def test_a_sparse_driver_is_not_left_out_as_equal_for_all_units(check):
    frame = table(spend=np.tile(np.arange(1.0, 36), 4))
    frame["spend"] = frame.spend.where(KIND > 0)
    status, said = check(frame)
    assert status == 2 and "of 'spend'" in said


def test_a_weeks_mean_does_not_hide_the_blanks_in_it():
    with pytest.raises(InputError, match=r"within weeks.*'spend'"):
        read(sparse(), every="week")
    panel = read(sparse(), every="week", blank="spend=0")
    assert_allclose(panel.covariates.ravel(), SPEND.reshape(-1, 7).mean(axis=1))
    frame = table(index=SPEND + 1)
    weekdays = frame.assign(index=frame["index"].where(frame.day.dt.day_of_week < 5))
    means = (SPEND + 1).reshape(-1, 7)[:, :5].mean(axis=1)
    assert_allclose(read(weekdays, every="week").covariates.ravel(), means)


def test_a_level_that_no_week_keeps_is_noted():
    frame = table(promo=np.where(np.arange(140) % 9, "", "flyer"))
    assert "No week has 'flyer'" in " ".join(read(frame, every="week").notes)


def test_the_rows_that_a_joined_list_lacks_are_its_blanks():
    events = table(promo=worded("", "flyer", "stand"), spend=SPEND).drop(columns="sales")[KIND > 0]
    result = read(table(), join=events, blank="spend=0").to_frame()
    assert list(result.promo) == list(worded("none", "flyer", "stand"))
    assert_array_equal(result.spend, SPEND)


def test_a_joined_file_of_days_is_blank_beyond_its_ends_too():
    daily = table(spend=SPEND).drop(columns="sales")
    inside = daily.day.between("2024-01-10", "2024-01-24")
    panel = read(table()[::7], join=daily[inside], every="week", blank="spend=0")
    assert_allclose(panel.covariates.ravel(), (SPEND * inside).to_numpy().reshape(-1, 7).mean(1))


def test_blanks_that_are_read_do_not_bridge_the_break_between_seasons():
    frame = table(promo=worded("", "flyer", "stand"))
    frame.loc[frame.day.between("2024-01-11", "2024-01-25"), ["sales", "promo"]] = np.nan
    assert read(frame).grid.seasons() == [range(10), range(25, 35)]


def test_further_rows_are_read_as_those_of_a_saved_panel_were():
    frame = sparse().assign(promo=worded("", "flyer", "stand"), on=worded("", "", "yes"))
    panel = read(frame, blank="spend=0")
    saved = json.loads(json.dumps(dump_panel(panel)))
    loaded = load_panel(saved, panel.response, panel.covariates, None)
    assert loaded.conventions == panel.conventions
    for observed in (True, False):
        new = read_like(loaded, frame[KIND == 0][:1], need_response=observed).to_frame()
        assert new[["spend", "promo", "on"]].to_numpy().tolist() == [[0, "none", 0]]


def test_a_meaning_given_for_further_rows_may_name_a_driver_that_one_table_lacks():
    panel = read(table(spend=SPEND, price=np.arange(140.0) ** 2))
    options = {"need_response": False, "blank": ["spend=0", "price=previous"]}
    assert_array_equal(read_like(panel, sparse(), **options).covariates.ravel(), SPEND)
    with pytest.raises(InputError, match="Did you mean 'price'"):
        read_like(panel, sparse(), need_response=False, blank="prize=0")


def test_a_blank_is_the_fits_none_in_new_data_but_open_in_a_scenario():
    panel = read(table(promo=worded("none", "flyer", "stand")))
    rows = table(promo=worded("", "flyer", "stand"))
    new = read_like(panel, rows, need_response=True)
    assert_array_equal(new.covariates, panel.covariates)
    plan = read_like(panel, rows, need_response=False)
    assert_array_equal(np.isnan(plan.covariates.ravel()), KIND == 0)


def test_an_older_fit_that_filled_much_is_still_filled_as_it_was():
    panel = read(sparse(), fill="spend")
    saved = dump_panel(panel) | {"conventions": {}}  # as an older format is migrated
    older = load_panel(saved, panel.response, panel.covariates, None)
    assert_array_equal(fill_gaps(older).covariates, fill_gaps(panel).covariates)
