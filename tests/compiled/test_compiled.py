"""Compiled code is never stale, and having nowhere to keep it stops nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import beamcharge
from beamcharge.cli import app, running
from beamcharge.live.devices.mqtt import MqttLink

GREEDY = "import beamcharge as bc; print(bc.greedy([[1.0]], [0], 4, 1).utility)"
ANNOUNCING = "from beamcharge.cli.console import stages; stages(); " + GREEDY


@pytest.fixture
def install(tmp_path):
    package = tmp_path / "site-packages" / "beamcharge"
    shutil.copytree(Path(beamcharge.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    return package


def run(package, script, **environment):
    inherited = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment = inherited | {"PYTHONPATH": str(package.parent)} | environment
    return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)


def make_read_only(package):
    """Root may write anywhere, so a file stands in the way of each cache folder."""
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").write_text("")


@pytest.mark.long
def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(install):
    picks = "import beamcharge as bc; print(bc.greedy([[3, 0], [1, 1]], [0, 0], 4, 1).policies[0])"
    assert run(install, picks).stdout == "1\n"
    utility = next(install.rglob("utility.py"))
    utility.write_text(utility.read_text().replace("return math.sqrt(level)", "return level"))
    assert run(install, picks).stdout == "0\n"


@pytest.mark.long
def test_a_read_only_install_with_no_home_compiles_once(install, tmp_path):
    make_read_only(install)
    places = {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    cold = run(install, ANNOUNCING, **places)
    warm = run(install, ANNOUNCING, **places)
    assert cold.stdout == warm.stdout == "50.0\n"
    assert cold.stderr.count("Compiling") == 1
    assert warm.stderr == ""


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has a temporary folder for each user")
def test_a_temporary_folder_that_others_can_write_to_is_not_used(install, tmp_path):
    make_read_only(install)
    planted = tmp_path / f"beamcharge-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    assert run(install, GREEDY, HOME=os.devnull, TMPDIR=str(tmp_path)).stdout == "50.0\n"
    assert list(planted.iterdir()) == []


TINY_PLAN = """
import beamcharge as bc
from beamcharge.live.precompile import compile_kernels
compile_kernels()
site = bc.Site(charger={"dock": [0, 0]}, round={"deadline_s": 30, "effort": 0.005}, area={"stops": [[1, 0], [0, 2]]})
print(bc.plan_round(bc.read_sensors({"x": [2, 0], "y": [0, 3]}), site).utility, bc.greedy([[1.0]], [0], 4, 1).utility)
"""


def test_kernels_run_as_python_and_give_the_same_answers():
    package = Path(beamcharge.__file__).parent
    stepped, compiled = (run(package, TINY_PLAN, NUMBA_DISABLE_JIT=flag).stdout.split() for flag in "10")
    assert list(map(float, stepped)) == pytest.approx(list(map(float, compiled)), rel=1e-4)


@pytest.mark.long
def test_a_numba_with_other_internals_gets_plain_kernels(tmp_path):
    renamed = """
from numba.core.codegen import CPUCodeLibrary as Library
optimise = Library._optimize_final_module
def finalize(self, finalize=Library.finalize):
    self._optimize_final_module = lambda: optimise(self)
    finalize(self)
Library.finalize = finalize
del Library._optimize_final_module
"""
    done = run(Path(beamcharge.__file__).parent, renamed + GREEDY, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "50.0\n"
    assert list(tmp_path.glob("beamcharge/*/plain/*/*.nbc"))


def test_plain_kernels_take_named_tuples_with_records_as_the_searches_do():
    """To compile the searches themselves in this way takes minutes."""
    script = """
from collections import namedtuple
import numba, numpy as np
from beamcharge.arrays import new_record, new_records
from beamcharge.compiled import by_reference, inlined, subroutine
FIELDS = np.dtype([("slots", "i8")])
State = namedtuple("State", "totals beams")
first = inlined(lambda state: state.beams[0])
@subroutine
def add(state):
    state.totals.slots += first(state).slots
state = State(new_record(FIELDS, slots=2), new_records(FIELDS, 1, slots=3))
numba.njit(lambda given: add(by_reference(given)))(state)
print(state.totals["slots"])
"""
    assert run(Path(beamcharge.__file__).parent, script, BEAMCHARGE_PLAIN_NUMBA="1").stdout == "5\n"


def test_a_run_has_every_kernel_that_a_round_may_need_before_it_begins():
    script = """
import sys
from beamcharge.cli import running
running.compile_kernels()
for name, module in list(sys.modules.items()):
    for kernel in vars(module).values() if name.startswith("beamcharge") else ():
        if hasattr(kernel, "py_func") and kernel.stats.cache_path and not kernel.signatures:
            print(kernel.__name__)
"""
    assert set(run(Path(beamcharge.__file__).parent, script).stdout.split()) <= {"_pick_all"}  # the paper's greedy


def test_a_run_with_real_devices_compiles_before_it_connects(tmp_path, monkeypatch):
    def compiling():
        raise SystemExit("compiling")

    monkeypatch.setattr(running, "compile_kernels", compiling)
    monkeypatch.setattr(MqttLink, "__enter__", lambda _: pytest.fail("it connected first"))
    (tmp_path / "s.csv").write_text("id,x,y\na,1,2")
    (tmp_path / "site.toml").write_text("[robot]\n[charger]\ndock = [0, 0]")
    monkeypatch.chdir(tmp_path)
    arguments = "run s.csv --site site.toml --campaign c.db --robot a/b --broker mqtt://127.0.0.1:1"
    assert "compiling" in CliRunner().invoke(app, arguments.split()).output
