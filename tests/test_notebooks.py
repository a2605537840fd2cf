"""The notebooks run, and are committed with clean outputs."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from ipykernel.kernelspec import install
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def count_figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.fixture
def kernel(tmp_path_factory, monkeypatch):
    """The name of a kernel for the running interpreter, whatever others the user has."""
    prefix = tmp_path_factory.mktemp("jupyter")
    install(prefix=str(prefix), kernel_name="under-test")
    monkeypatch.setenv("JUPYTER_PATH", str(prefix / "share/jupyter"))
    monkeypatch.setenv("IPYTHONDIR", str(prefix / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return "under-test"


@pytest.mark.slow
@each_notebook
def test_a_quick_run_draws_every_figure_and_keeps_no_results(
    path, kernel, tmp_path, monkeypatch, request
):
    notebook = nbformat.read(path, as_version=4)
    committed = count_figures(notebook)
    if any("covid_study" in cell.source for cell in code_cells(notebook)):
        monkeypatch.setenv("BAYES_RDED_SHARED", str(request.getfixturevalue("shared").resolve()))
    monkeypatch.setenv("BAYES_RDED_QUICK", "1")
    copy = shutil.copytree(FOLDER, tmp_path / "notebooks")

    NotebookClient(notebook, kernel_name=kernel, timeout=600).execute(cwd=copy)

    assert count_figures(notebook) == committed
    assert list(tmp_path.iterdir()) == [copy]


@each_notebook
def test_the_committed_notebook_ran_from_top_to_bottom_without_errors(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert outputs(notebook)
    assert not [output for output in outputs(notebook) if output.output_type == "error"]


@each_notebook
def test_the_committed_notebook_is_small_and_names_no_local_path(path):
    assert path.stat().st_size < 1_500_000
    for output in outputs(nbformat.read(path, as_version=4)):
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(^|[\s'\"(])/\w+/|site-packages|[A-Z]:\\", text)
