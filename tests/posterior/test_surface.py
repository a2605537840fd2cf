"""The history surface against a known truth, as draws and as a figure."""

from functools import cache

import numpy as np
import pytest

import bayes_rded as rded
from tests.simulators import surface_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
PLAIN = rded.Drift(wander=False, factors=0, reading_error=False, autocorrelation=False)


@cache
def fitted(smooth, free=True):
    table, truth = surface_truth(1, "week", units=60, times=80)
    panel = rded.Panel.from_frame(table, unit="unit", time="time", response="x")
    model = rded.DelayModel(max_lag=0, history=14, smooth=smooth, drift=PLAIN, free_surface=free)
    return model.fit(panel, draws=50, seed=1, cores=1, progress=False, robustness=False), truth


def covered(fit, truth):
    draws = fit.history_draws()
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    true = truth["gamma"][:, draws["time"]]
    return np.mean((lower <= true) & (true <= upper))


@pytest.mark.parametrize("smooth", ["gp", "spline"])
def test_the_bands_hold_a_week_s_mean_where_those_of_polynomials_do_not(smooth):
    assert covered(*fitted(smooth)) > 0.7 > 0.5 > covered(*fitted("gp", free=False))


def test_the_draws_give_the_table_and_the_same_equation_on_increments():
    fit, _ = fitted("gp")
    draws, on_increments = fit.history_draws(), fit.history_draws(increments=True)
    table = fit.history_surface().pivot(index="lag", columns="time", values="mean")
    np.testing.assert_allclose(draws.mean("draw"), table, atol=1e-12)
    past = fit.panel.response[0, 40:25:-1]
    np.testing.assert_allclose(
        draws[:, :, 5].to_numpy() @ past,
        on_increments[:, :, 5].to_numpy() @ -np.diff(past, append=0),
    )
    with pytest.raises(rded.InputError, match="'y' is not a distributed term"):
        fit.history_draws("y")


def test_the_figure_s_slices_are_at_the_chosen_times():
    fit, _ = fitted("gp")
    _, *slices = rded.plots.history_surface(fit, times=[20, 60], increments=True)
    means = fit.history_draws(increments=True).mean("draw")
    for ax, time in zip(slices, [20, 60], strict=True):
        np.testing.assert_allclose(ax.lines[0].get_ydata(), means.sel(time=time))
    with pytest.raises(rded.InputError, match="times"):
        rded.plots.history_surface(fit, times=[2])


def test_the_replication_s_surface_stands_beside_ours(small_panel, small_fit):
    theirs = rded.replication.run(small_panel, max_lag=4, history=3, keep=["u0"])
    axes = rded.plots.history_surface(small_fit, replication=theirs, times=["2021-01-20"])
    rows = theirs.history_surface().set_index("time").loc["2021-01-20"]
    [dashed] = (line for line in axes[1].lines if line.get_linestyle() == "--")
    assert len(axes) == 3
    np.testing.assert_allclose(dashed.get_ydata(), rows["gamma"])
