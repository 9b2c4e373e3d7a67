"""Home Assistant's discovery messages. A sensor's id appears only as a name; topics and templates have its key."""

from collections.abc import Sequence
from typing import Any

from beamcharge.live.status.state import key_of
from beamcharge.live.status.topics import Topics


def discovery(topics: Topics, ids: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return each entity's configuration, by its topic."""
    device = f"beamcharge_{key_of(topics.name)}"
    entities = {}

    def add(component: str, key: str, name: str, value: str, **more: Any) -> dict[str, Any]:
        config = entities[f"homeassistant/{component}/{device}_{key}/config"] = {
            "name": name,
            "unique_id": f"{device}_{key}",
            "state_topic": topics.state,
            "value_template": "{{ " + value + " }}",
            "availability_topic": topics.status,
            "device": {"identifiers": [device], "name": f"beamcharge {topics.name}", "model": "beamcharge"},
            **more,
        }
        return config

    # Home Assistant sends nothing for a switch that is unavailable, and a hold must get through while we are down.
    hold = add("switch", "hold", "Hold", "value_json.hold", command_topic=topics.hold, retain=True, optimistic=True)
    del hold["availability_topic"]
    add(
        "binary_sensor",
        "alarm",
        "Alarm",
        "'ON' if value_json.alarms else 'OFF'",
        device_class="problem",
        json_attributes_topic=topics.state,
        json_attributes_template="{{ {'alarms': value_json.alarms} | tojson }}",
    )
    add("sensor", "alarms", "Alarms", "value_json.alarms | length", state_class="measurement")
    for name in ids:
        key = key_of(name)
        level = f"value_json.sensors | selectattr('key', 'eq', '{key}') | map(attribute='level_pct') | first"
        add(
            "sensor",
            key,
            name,
            f"{level} | default(none)",
            device_class="battery",
            unit_of_measurement="%",
            state_class="measurement",
            suggested_display_precision=0,
        )
    return entities
