"""The manual's commands and snippets run, and it lists the whole public surface.

Blocks marked `sh` or `python` are run in page order, in an empty folder. A block whose first line is a comment with
a file's name is saved as that file instead. Each line of a block marked `output` must have been printed by the block
before it, but for its numbers, which vary a little between machines. Blocks marked `console` are not run here.
"""

import ast
import importlib
import inspect
import os
import pkgutil
import re
import subprocess
import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

from beamcharge.simulation import Conditions
from beamcharge.site.settings.area import AreaSettings
from beamcharge.site.settings.site import Site
from beamcharge.site.settings.tables import (
    AntennaSettings,
    ChannelSettings,
    ChargerSettings,
    HoursSettings,
    RobotSettings,
    RoundSettings,
    SensorDefaults,
    TelemetrySettings,
)
from testbed.paths import ROOT
from tests.support import beamcharge, python

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["", ".learning", ".learning.theory", ".planners", ".simulation", ".live", ".report", ".gym"]
BLOCK = re.compile(r"^```(sh|python|toml|csv|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def wording(text):
    """Return a text with its spacing made alike, and a # for each number or duration."""
    return re.sub(r"#( (h|min|s)\b)?( # (min|s)\b)?", "#", re.sub(r"\d[\d.]*", "#", " ".join(text.split())))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
@pytest.mark.long
def test_a_pages_commands_and_snippets_run(page, tmp_path):
    printed = ""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "output":
            assert [line for line in code.splitlines() if wording(line) not in wording(printed)] == [], printed
            continue
        if named := re.match(r"# (\S+\.(?:py|toml|csv))\n", code):
            (tmp_path / named[1]).write_text(code)
            continue
        runs = [python("-c", code, cwd=tmp_path)] if language == "python" else list(in_a_shell(code, tmp_path))
        assert not any(done.returncode for done in runs), code + "".join(done.stderr for done in runs)
        printed = "".join(done.stdout for done in runs)


def in_a_shell(code, folder):
    """Run a block, and yield what was done. Plain calls of the command need no shell, and then start sooner."""
    lines = code.replace("\\\n", "").splitlines()
    if all(re.fullmatch(r"beamcharge [\w ./:=-]+", line) for line in lines):
        yield from (beamcharge(*line.split()[1:], cwd=folder) for line in lines)
        return
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    yield subprocess.run(["sh", "-ec", code], cwd=folder, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [
        link
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
        if not (page.parent / link).exists()
    ] == []


def import_public(module):
    return importlib.import_module(f"beamcharge{module}")


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_exists_and_is_listed(module):
    listed, package = (ROOT / "docs/python.md").read_text("utf-8"), import_public(module)
    assert [name for name in package.__all__ if not hasattr(package, name) or f"`{name}" not in listed] == []


def referenced():
    """Return each name in the reference, and each method that it shows, with the object."""
    entries = re.findall(
        r"^::: (\S+)\n(?:.*options:\n.*members: \[(.*)\])?", (ROOT / "docs/reference.md").read_text(), re.M
    )
    paths = [path for name, members in entries for path in (name, *(f"{name}.{m}" for m in members.split(", ") if m))]
    return {path: pkgutil.resolve_name(path) for path in paths}


def test_the_reference_has_every_public_name():
    public = {f"beamcharge{module}.{name}" for module in MODULES for name in import_public(module).__all__}
    assert public - referenced().keys() == set()


def test_the_reference_describes_every_argument_and_gives_each_arrays_shape():
    lacking = []
    for path, thing in referenced().items():
        # A Conditions has its keys in a table, and the other classes here take no arguments of their own.
        if not callable(thing) or path.endswith((".Conditions", ".InputError", ".Halt", ".Progress")):
            continue
        entries = dict(re.findall(r"^    \**(\w+): (.*(?:\n        .*)*)", inspect.getdoc(thing), re.MULTILINE)[::-1])
        if hasattr(thing, "model_fields"):
            arguments = dict.fromkeys(thing.model_fields, "")
        else:
            arguments = {name: str(each.annotation) for name, each in inspect.signature(thing).parameters.items()}
        for name in arguments.keys() - {"self", "args", "kwargs"}:
            is_array = re.search("ndarray|ArrayLike|_SupportsArray", arguments[name])
            if name not in entries or (is_array and "[" not in entries[name]):
                lacking.append(f"{path}({name})")
    assert lacking == []


def test_the_papers_table_names_functions_and_tests_that_exist():
    table = (ROOT / "docs/reproduction.md").read_text("utf-8").split("## ")[1]
    rows = [line.split("|")[2:4] for line in table.splitlines() if "::" in line]
    assert len(rows) > 15
    for here, its_test in rows:
        path, name = its_test.strip(" `").split("::")
        assert f"def {name}(" in (ROOT / "tests" / path).read_text("utf-8")
        for dotted in set(re.findall(r"`([\w.]+)(?<!png)`", here)) - Conditions.model_fields.keys():
            assert pkgutil.resolve_name(f"beamcharge.{dotted}")


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_setting_is_described():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    tables = [
        ChargerSettings,
        RobotSettings,
        AntennaSettings,
        RoundSettings,
        HoursSettings,
        AreaSettings,
        ChannelSettings,
        SensorDefaults,
        TelemetrySettings,
    ]
    assert len(tables) == len(Site.model_fields) - 2  # [kinds] has the keys of [sensors], and notes are no table
    assert [key for table in (*tables, Conditions) for key in table.model_fields if f"`{key}`" not in manual] == []


def test_the_lowest_versions_that_ci_tries_are_those_declared():
    def versions(requirements):
        return {re.sub(r"(\.0)+$", "", line.replace("==", ">=")) for line in requirements if not line.startswith("#")}

    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [requirement.partition(",")[0] for requirement in declared]
    assert versions((ROOT / "constraints-lowest.txt").read_text().splitlines()) == versions(lowest)


def test_no_numba_is_allowed_that_is_newer_than_the_one_tested():
    minor = int(re.search(r"^numba==0\.(\d+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[1])
    assert re.search(rf'"numba>=[\d.]+,<0\.{minor + 1}"', (ROOT / "pyproject.toml").read_text())


def test_every_tuning_number_gives_its_reason():
    sources = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "src").rglob("*.py")]
    classes = [node for source in sources for node in source.body if isinstance(node, ast.ClassDef)]
    tuning = [each for each in classes if "Params" in map(ast.unparse, each.bases)]
    assert len(tuning) > 20
    unexplained = [
        f"{each.name}.{field.target.id}"
        for each in tuning
        for field, following in pairwise([*each.body, None])
        if isinstance(field, ast.AnnAssign) and not isinstance(following, ast.Expr)
        if not ast.unparse(field.annotation).endswith("Params")
    ]
    assert unexplained == []
