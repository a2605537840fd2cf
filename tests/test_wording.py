import warnings

import pytest

from bayes_rded.errors import FitWarning
from bayes_rded.wording import command_line, worded


@pytest.mark.parametrize(
    ("message", "python"),
    [
        ("Lower --max-lag (max_lag=) and --history (history=).", "Lower max_lag= and history=."),
        (
            "Raise --draws and --tune, or use --chains 2.",
            "Raise draws= and tune=, or use chains=2.",
        ),
        ('Add --response-kind amount (response_kind="amount").', 'Add response_kind="amount".'),
        ("Raise --basis-size (basis_size).", "Raise basis_size."),
        ("Leave out --no-refit (refit=False).", "Leave out refit=False."),
        ("Fit with more (--draws, draws=).", "Fit with more (draws=)."),
        ('Check it (--engine collapsed, or engine="collapsed").', 'Check it (engine="collapsed").'),
        ("(--without baseline, or Drift(baseline=False), helps)", "(Drift(baseline=False), helps)"),
        ("Use --without wander (Drift(wander=False)).", "Use Drift(wander=False)."),
        ("Use --start 2020-04-05 --end 9 (start=, end=).", 'Use start="2020-04-05", end=9.'),
        ("A unit's '--draws' lacks a--b; see --seed.", "A unit's '--draws' lacks a--b; see seed=."),
    ],
)
def test_python_sees_arguments_and_the_command_line_flags(message, python):
    with pytest.warns(FitWarning) as caught:
        warnings.warn(message, FitWarning, stacklevel=1)
    assert str(caught[0].message) == python
    with command_line():
        assert worded(message) == message
