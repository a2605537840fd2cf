"""Every public callable describes its parameters and its result, and its example runs."""

import doctest
import inspect
import re
from pathlib import Path

import loky
import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

from tests.public import RESULTS, public_callables

PUBLIC = public_callables()
MADE_BY_OTHERS = {*RESULTS, "Fit", "Panel", "replication.Replication"}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


@pytest.fixture(scope="module")
def given():
    """The names that the API reference says the examples start from."""
    page, names = (Path(__file__).parents[1] / "docs/api.md").read_text(), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loky, "cpu_count", lambda: 1)
        exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
        yield names


@pytest.mark.parametrize("name", PUBLIC)
def test_the_parameters_and_the_result_are_described(name):
    value, doc = PUBLIC[name], NumpyDocString(inspect.getdoc(PUBLIC[name]))
    assert doc["Summary"] and doc["Examples"]
    if name not in MADE_BY_OTHERS:
        signature = inspect.signature(value)
        own = {"self", "fit"} if name.startswith("Fit.") else {"self"}
        described = {
            part.strip("* ") for entry in doc["Parameters"] for part in entry.name.split(",")
        }
        assert described == set(signature.parameters) - own
        returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
        assert bool(doc["Returns"]) == returns


@pytest.mark.parametrize("name", [*PUBLIC, "Fit.idata"])
@pytest.mark.slow
def test_the_example_runs_as_shown(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text = inspect.getdoc(PUBLIC.get(name) or given["rded"].Fit.idata)
    example = doctest.DocTestParser().get_doctest(text, dict(given), name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert tried and not failed
