"""Units' codes, after a spreadsheet has dropped their zeros or added a decimal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayes_rded.data.names import partners
from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError

CODES = ["01001", "06037", "17030"]
LEVEL, RAIN = np.random.default_rng(0).integers(1, 400, (2, 24)) / 4


def table(codes, **columns):
    return pd.DataFrame({"site": np.repeat(codes, 8), "t": [*range(8)] * 3, **columns})


def read(frame, **options):
    return Panel.from_frame(frame, **{"unit": "site", "time": "t", "response": "y"} | options)


@pytest.mark.parametrize(
    "codes",
    [[1001, 6037, 17030], ["1001.0", "6037.0", "17030.0"], ["001001", "006037", "017030"]],
)
def test_codes_match_in_either_direction_with_a_note(codes):
    for ours, theirs in ((CODES, codes), (codes, CODES)):
        panel = read(table(ours, y=LEVEL), join=table(theirs, rain=RAIN))
        rain = panel.select_units(map(str, ours)).covariates
        assert_array_equal(rain.ravel(), RAIN)
        assert "leading zeros" in " ".join(panel.notes)


def test_the_parts_of_a_unit_and_its_group_match_as_codes():
    main = table(["001", "003", "005"], state=np.repeat(["01", "02", "03"], 8), y=LEVEL)
    other = table([1, 3, 5], state=np.repeat([1, 2, 3], 8), rain=RAIN)
    assert_array_equal(read(main, unit="state,site", join=other).covariates.ravel(), RAIN)
    by_state = read(main, group="state", join=other.drop(columns="site"))
    assert_array_equal(by_state.covariates.ravel(), RAIN)


def test_a_code_never_matches_where_that_leaves_a_choice():
    assert partners(["01", "1", "10"], ["1", "1.0", "100"]) == [1, 0, -1]
    assert partners(["01", "001"], ["1"]) == [-1, -1]
    assert partners(["1"], ["01", "001"]) == [-1]
    assert partners(["1.10", "0", "0"], ["1.1", "000"]) == [-1, 1, 1]


def test_a_code_that_changes_its_spelling_within_a_file_is_one_unit():
    frame = table(CODES, y=LEVEL)
    frame.loc[frame.t > 5, "site"] = np.repeat(["1001", "6037.0", "17030"], 2)
    panel = read(frame)
    assert (list(panel.units), list(panel.response.ravel())) == (CODES, list(LEVEL))
    assert read(table(["01", "1", "2"], y=LEVEL)).units == ("01", "1", "2")


def test_further_rows_take_the_fits_spelling():
    panel = read(table(CODES, y=LEVEL, rain=RAIN))
    new = read_like(panel, table([1001, 6037, 99], rain=RAIN), need_response=False)
    assert new.units == ("01001", "06037", "99")


def test_a_unit_without_a_partner_is_refused_unless_the_user_says_what_it_lacks():
    main, other = table(CODES, y=LEVEL), table([1001, 6037, 5], rain=RAIN)
    with pytest.raises(InputError, match=r"--join.*no rows for '17030'.*--fill 'rain'"):
        read(main, join=other)
    assert np.isnan(read(main, join=other, fill="rain").covariates[0, 2]).all()
    assert read(main, join=other, blank="rain=0").covariates[0, 2].tolist() == [0] * 8
    assert read(main, join=other, covariates=[]).covariate_names == ()
