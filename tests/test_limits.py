"""Memory limits, and a cache that cannot be used."""

import os
import subprocess
import sys

import numpy as np
import psutil
import pytest

from bayes_rded import DelayModel, InputError, limits
from bayes_rded.cli import check
from bayes_rded.cli.main import main
from bayes_rded.compiling import compiler
from bayes_rded.posterior.arviz import on_demand

resource = pytest.importorskip("resource")
CHECK = ["check", "a.csv", "--unit", "u", "--time", "t", "--response", "x"]


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/\n", "memory.max"),
        ("0::/jobs/7\n", "jobs/memory.max"),
        ("4:memory:/jobs/7\n0::/\n", "memory/jobs/7/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_refuses_a_fit(membership, file, small_panel, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).write_text("250000000\n")
    (tmp_path / "membership").write_text(membership)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    with pytest.raises(InputError, match=r"limit of 0\.2 GB"):
        DelayModel(max_lag=2, history=2).fit(small_panel)


def test_ulimit_refuses_a_fit_that_would_pass_it(small_panel):
    from bayes_rded.api import fitting  # noqa: F401  (loaded before the limit is set)

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        with pytest.raises(InputError, match="ulimit -v"):
            DelayModel(max_lag=2, history=2).fit(small_panel, draws=200_000, max_memory=1000)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_a_limit_too_low_for_the_libraries_is_refused_in_one_line():
    command = ["sh", "-c", 'ulimit -v 400000; exec "$@"', "-", sys.executable, "-m", "bayes_rded"]
    result = subprocess.run([*command, *CHECK], capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "0.4 GB that `ulimit -v` sets" in result.stderr


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(check, "run", lambda _: bytearray(2**60))
    assert main(CHECK) == 1
    assert capsys.readouterr().err.startswith("error: Out of memory.")


@pytest.mark.parametrize("fault", ["no folder", "cut short"])
def test_functions_compile_without_a_usable_cache(fault, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from bayes_rded.compiling import compiler\n"
        "@compiler()\ndef twice(x): return 2 * x\n"
        "print(twice(21), len(twice.signatures))\n"
    )
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(script / "below"))

    def run():
        command = [sys.executable, str(script)]
        return subprocess.check_output(command, env=os.environ | blocked, text=True)

    if fault == "no folder":
        (tmp_path / "__pycache__").touch()
    else:
        run()
        (index,) = tmp_path.glob("__pycache__/*.nbi")
        index.write_bytes(index.read_bytes()[:-9])
    assert run() == "42 1\n"


@pytest.mark.slow
def test_the_libraries_load_without_a_writable_home(tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file/below"))
    script = "from bayes_rded.inference import nuts; nuts.before_pymc(); import arviz, pytensor"
    script += "; print(arviz.rhat.__name__, pytensor.config.compiledir.is_dir())"
    environment = os.environ | blocked | {"PYTENSOR_FLAGS": ""}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed == "rhat True\n"


def test_functions_compile_if_numba_moves_its_store(monkeypatch):
    monkeypatch.setattr("numba.core.dispatcher.FunctionCache", lambda _: object())
    assert compiler()(lambda x: 2 * x)(21) == 42


def test_arrays_are_computed_at_once_if_xarray_moves_its_lazy_ones(monkeypatch):
    calls = []

    def compute():
        calls.append(1)
        return np.arange(4.0)

    on_demand.on_demand({"draw": 4}, compute)
    assert not calls
    monkeypatch.delattr("xarray.core.indexing.LazilyIndexedArray")
    monkeypatch.setattr(on_demand, "_can_defer", on_demand._can_defer.__wrapped__)
    assert on_demand.on_demand({"draw": 4}, compute).values.tolist() == [0, 1, 2, 3]


def test_a_file_of_many_columns_is_read_in_little_address_space(tmp_path):
    values = np.random.default_rng(0).integers(0, 999, (180, 2000))
    values[:, :2] = np.indices((3, 60)).reshape(2, -1).T
    header = ",".join(["u", "t", "x", *(f"c{number}" for number in range(1997))])
    np.savetxt(tmp_path / "a.csv", values, "%d", ",", header=header, comments="")
    command = ["sh", "-c", 'ulimit -v 2000000; exec "$@"', "-", sys.executable, "-m", "bayes_rded"]
    flags = ["--covariates", "c1,c2", "--cores", "1", "--draws", "10"]
    result = subprocess.run(
        [*command, *CHECK, *flags], capture_output=True, text=True, cwd=tmp_path
    )
    assert result.returncode == 0 and "2: c1, c2" in result.stdout, result.stderr
