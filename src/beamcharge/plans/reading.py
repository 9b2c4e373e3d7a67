"""Reading plan.json."""

from pathlib import Path

from beamcharge.errors import InputError
from beamcharge.files.atomic import PathLike
from beamcharge.files.text import decode, naming, parse_json, read_bytes
from beamcharge.plans.plan import FOCUSED_FORMAT, Plan


def read_plan(path: PathLike) -> Plan:
    """Read a plan.json, of any released format.

    Args:
        path: the file.
    """
    with naming(path):
        text = decode(read_bytes(Path(path)))[0]
        try:
            content = parse_json(text)
        except InputError as error:
            raise InputError(f"{error}; a plan.json is wanted") from None
        if not isinstance(content, dict) or not isinstance(content.get("format"), int):
            raise InputError("not a plan: it has no format number; a plan.json is wanted")
        if content["format"] > FOCUSED_FORMAT:
            raise InputError(
                f"plan format {content['format']} is newer than this release's {FOCUSED_FORMAT}: upgrade beamcharge"
            )
        return Plan.checked(content)
