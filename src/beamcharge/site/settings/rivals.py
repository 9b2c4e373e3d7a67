"""Keys of [sensors] that say the same thing in different ways, and so displace one another."""

from typing import Any

from beamcharge.site.settings.tables import DRAIN_KEYS

_DISPLACED = dict.fromkeys(DRAIN_KEYS, DRAIN_KEYS) | {
    "efficiency": ("harvester",),
    "harvester": ("efficiency",),
    "capacity_j": ("capacitance_f", "capacity_mah"),
    "capacity_mah": ("capacitance_f", "capacity_j"),
    "capacitance_f": ("capacity_j", "capacity_mah", "cell"),
    "cell": ("capacitance_f",),
}
_VOLTAGES = ("full_v", "empty_v", "restart_v")


def refined(wider: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Return some keys with others laid over them, and without the rivals of those."""
    if not own:
        return wider
    displaced = {rival for key in own for rival in _DISPLACED.get(key, ())}
    cell = own.get("cell", None if "cell" in displaced else wider.get("cell"))
    if cell != wider.get("cell") or ("capacity_j" in own and wider.get("capacitance_f")):
        displaced.update(_VOLTAGES)  # they are those of another sort of store
    return {key: value for key, value in wider.items() if key not in displaced} | own
