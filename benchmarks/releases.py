"""Running a function of `workloads` in a process of its own, with today's code or with a release's."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIRST, SECOND, THIRD, TODAY = "2d052bf", "ff4aa2e", "e2a7700", None
_CHECKOUTS = tempfile.TemporaryDirectory()


@cache
def source_of(release):
    if release is TODAY:
        return ROOT / "src"
    folder = Path(_CHECKOUTS.name) / release
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", release, "src"], cwd=ROOT)
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder / "src"


def measured(release, workload, *arguments):
    """Return what the workload returns."""
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.workloads", workload, json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(source_of(release))}
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=environment).splitlines()[-1])
