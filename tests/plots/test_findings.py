import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded.plots import findings, style
from bayes_rded.plots.drivers import describe


def test_the_true_driver_is_told_with_its_delay_direction_and_size(small_fit, small_truth):
    [found] = findings.findings(small_fit)
    text = " ".join(found.headline + found.sentences)
    first = small_fit.response().query("covariate == 'u0' and step == 2")["mean"].item()
    assert len(found.headline) == 3 and f"goes with {findings.number(first)} more" in text[:60]
    assert found.name == "u0" and found.certainty.startswith("Very likely")
    assert (
        "grow faster" in text and "between 2 and 3 days later" in text and "well determined" in text
    )
    size = float(re.search(r"by 1 goes with ([\d.]+) more growth per day", text)[1])
    assert size == pytest.approx(small_truth["beta"]["u0"].mean(), abs=0.2)
    assert "Of 3 candidate drivers, 1 is" in findings.overview(small_fit)[0]


def test_a_driver_in_other_units_changes_the_direction_and_size_told(small_panel, quick_fit):
    fit = quick_fit(replace(small_panel, covariates=-1000 * small_panel.covariates))
    text = " ".join(findings.findings(fit)[0].sentences)
    assert "grow more slowly" in text
    assert re.search(r"goes with 0\.001[3-7] less growth", text)
    assert re.search(r"by (9\d0|1,000), a typical gap between units, goes with 1\.[3-7] less", text)


@pytest.mark.parametrize(("down", "words"), [(0.2, "not settled"), (0, "may grow faster")])
def test_a_doubtful_driver_is_told_with_its_doubts(small_fit, down, words):
    signs = {
        "probability_positive": 0.8 - down,
        "probability_negative": down,
        "lower": 0,
        "upper": 1,
    }
    row = pd.Series(
        {"probability": 0.8, "lag": 3, "lag_probability": 0.6, "spread_probability": 0, **signs}
    )
    text = findings._direction(small_fit, small_fit.equation.terms[-1], row)
    assert words in text and "perhaps between 3 and 4 days later" in text


def test_no_title_or_sentence_names_a_lag_that_is_improbable(small_fit):
    drivers = small_fit.drivers().assign(lag_probability=0.12)
    assert describe(small_fit, "u0", small_fit.drivers()).startswith("2 to 3 days later")
    assert describe(small_fit, "u0", drivers).startswith("delay uncertain")
    assert "later" not in findings._direction(
        small_fit, small_fit.equation.terms[-1], drivers.loc[0]
    )


def test_an_uncertain_delay_at_the_limit_says_both(small_fit):
    rows = pd.DataFrame({"lag": range(5), "probability": [0.25, 0.03, 0.02, 0.3, 0.4]})
    text = " ".join(findings._delay(small_fit, small_fit.equation.terms[-1], rows))
    assert "0 or 3 to 4 days" in text and "40%" in text and "may be longer" in text


def test_a_change_of_direction_is_dated(small_fit):
    mean = np.repeat([2.0, 0.0, -2.0, 0.0], 10)
    [text] = findings._course(small_fit, pd.DataFrame({"lower": mean - 1, "upper": mean + 1}))
    assert "faster growth from 2021-01-05 to 2021-01-14" in text
    assert "slower growth from 2021-01-25 to 2021-02-03" in text


def test_a_driver_that_was_kept_in_is_not_called_a_discovery(small_panel, quick_fit):
    fit = quick_fit(small_panel, sparsity="none")
    [headline] = findings.overview(fit)
    assert headline.startswith("Kept in by the settings, u0 shows an association with faster")
    assert "u1, u2 show no clear association" in headline
    assert {found.certainty for found in findings.findings(fit)} == {"Kept in by the settings"}


def test_numbers_are_short_and_probabilities_never_certain():
    values = (0, 0.996, -0.00123, 123456, 3e-9)
    assert [findings.number(v) for v in values] == ["0", "1.0", "-0.0012", "120,000", "3.0e-09"]
    assert [style.percent(p) for p in (0, 0.5, 1)] == ["under 1%", "50%", "over 99%"]
