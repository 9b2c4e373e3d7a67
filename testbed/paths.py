"""Where the project's own cases are, and other people's data, which may be absent."""

from pathlib import Path

ROOT = Path(__file__).parents[1]

CASES = ROOT / "tests/cases"

SHARED = ROOT.parent / "shared"
