from numpy.testing import assert_allclose

from bayes_rded import Panel, replication
from bayes_rded.plots.replication import figures
from tests.simulators import known_truth


def test_figures_show_the_tables_and_keep_names_as_text():
    table, name = known_truth(1, units=5, times=10, covariates=1, active=1)[0], r"$\nope$"
    table = table.rename(columns={"u00": name}).replace("unit0000", name)
    panel = Panel.from_frame(table, unit="unit", time="time", response="x")
    result = replication.run(panel, threshold=0)
    drawn = figures(result)
    for figure in drawn.values():
        figure.draw_without_rendering()  # raises if the name is parsed as mathematics
    curve = result.effects().query("term == @name").smoothed
    assert_allclose(drawn["effects"].axes[-1].lines[-1].get_ydata(), curve)
