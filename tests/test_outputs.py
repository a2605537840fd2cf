import json
import re
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_rded.errors import InputError
from bayes_rded.outputs import (
    atomic_file,
    check_writable,
    from_spreadsheet_text,
    staged_directory,
    write_json,
    write_table,
)
from bayes_rded.outputs.scratch import clear_abandoned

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


@pytest.mark.parametrize("move", [1, 3])
def test_a_kill_between_moves_is_undone_by_the_next_run(out, move):
    program = f"""
import os, pathlib
from bayes_rded.outputs import staged_directory
calls = iter(range(99))
pathlib.Path.replace = lambda a, b: os._exit(9) if next(calls) == {move} else os.replace(a, b)
with staged_directory({str(out)!r}, replaces=["stale"]) as stage:
    (stage / "a").write_text("new")
    (stage / "b").write_text("new")
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 9
    assert not (out / "stale").exists()
    clear_abandoned(out)
    assert contents(out) == EARLIER


def test_results_are_drafted_with_the_permissions_of_an_ordinary_folder(out):
    """On Windows a file keeps those of the folder in which it was made."""
    (out / "ordinary").mkdir()
    with staged_directory(out) as stage:
        assert (
            stage.stat().st_mode == stage.parent.stat().st_mode == (out / "ordinary").stat().st_mode
        )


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


def test_a_workbook_keeps_an_infinite_value(tmp_path):
    write_table(pd.DataFrame({"k": [np.inf, -np.inf, np.nan, 2]}), tmp_path / "a.xlsx")
    np.testing.assert_array_equal(
        pd.read_excel(tmp_path / "a.xlsx")["k"], [np.inf, -np.inf, np.nan, 2]
    )


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
@pytest.mark.parametrize(
    "text", ["a;=1+1", "\uff1d1+1", "a; \uff0b1+x", 'a;"=1', "a\t@b", "a\n-b", "\t=1", "a;'=1"]
)
def test_no_part_of_a_text_becomes_a_formula_under_another_separator(tmp_path, text, suffix):
    write_table(pd.DataFrame({"n": [1], text: [text]}), path := tmp_path / f"a.{suffix}")
    parts = re.split("[;,\t\n]", unicodedata.normalize("NFKC", path.read_text("utf-8")))
    assert not [part for part in parts if part.lstrip(' "').startswith(tuple("=+-@"))]
    written = pd.read_csv(path, sep="," if suffix == "csv" else "\t").iloc[0, 1]
    assert from_spreadsheet_text(written) == text


def test_ordinary_text_is_written_as_it_is(tmp_path):
    texts = ["a; b", "-5", "a;-5", "x-ray, -a", "o'clock"]
    write_table(pd.DataFrame({"text": texts}), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["text"].tolist() == texts
