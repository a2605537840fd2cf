import json
from pathlib import Path

import numpy as np
import pytest

from bayes_rded.errors import InputError
from bayes_rded.outputs import atomic_file, check_writable, staged_directory, write_json

EARLIER = {"a": "old", "stale": "old", "mine": "old"}


@pytest.fixture
def out(tmp_path):
    for name, content in EARLIER.items():
        (tmp_path / name).write_text(content)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def publish(out):
    with staged_directory(out, replaces=["stale"]) as stage:
        (stage / "a").write_text("new")
        (stage / "b").write_text("new")


def test_new_results_replace_old_ones_and_spare_other_files(out):
    publish(out)
    assert contents(out) == {"a": "new", "b": "new", "mine": "old"}


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("move", range(4))
def test_a_failure_at_any_move_restores_the_earlier_results(out, monkeypatch, move, failure):
    replace, calls = Path.replace, iter(range(99))

    def failing(source, target):
        if next(calls) == move:
            raise failure
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(failure):
        publish(out)
    assert contents(out) == EARLIER


def test_checks_and_interrupted_writes_leave_no_trace(out):
    check_writable(out / "new/deeper", directory=True)
    with pytest.raises(InputError, match="--out"):
        check_writable(out / "a/below.csv", directory=False)
    with pytest.raises(KeyboardInterrupt), atomic_file(out / "a") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(out) == EARLIER


def test_json_is_strict(tmp_path):
    write_json({"a": np.array([1, np.nan]), "b": np.True_}, tmp_path / "a")
    assert json.loads((tmp_path / "a").read_text()) == {"a": [1, None], "b": True}
