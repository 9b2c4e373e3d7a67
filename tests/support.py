"""What only the tests share. Their sites and worlds are in `testbed`."""

import subprocess
import sys

import pytest

from beamcharge.planners import RouteSearch
from beamcharge.planners.site_round import round_problem
from beamcharge.rounds.timetable import Timetable
from testbed.paths import SHARED


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the outside file ../shared/{name} is absent")
    return SHARED / name


def schedule_for(scene, batteries, estimate, rng):
    """Return the schedule that the route search makes of a learner's estimate."""
    problem = round_problem(scene, batteries, estimate)
    return Timetable.of(problem, RouteSearch(scene, rng).plan(problem)).schedule


def beamcharge(*arguments, cwd=None, **options):
    command = [sys.executable, "-m", "beamcharge", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False, **options)
