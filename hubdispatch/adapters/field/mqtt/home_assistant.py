"""Describes a plant to Home Assistant, as one device with sensors. None of it commands.

Names stand only in `name` and in state topics. Ids are made safe, and templates hold no name.
"""

import hashlib
import json
import re
from typing import Any

from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.messages import topic_root


def checked_prefix(prefix: str) -> str:
    if not re.fullmatch(r"[\w-]+(/[\w-]+)*", prefix, re.ASCII):
        raise InputError(
            f"--home-assistant: {prefix!r} is no discovery prefix; use letters, digits, _, - "
            "and /, or leave it out for homeassistant"
        )
    return prefix


def discovery(plant: Plant, prefix: str, version: str) -> tuple[str, str]:
    """The topic and the payload, to be retained."""
    root, device = topic_root(plant), f"hubdispatch_{_identifier(plant.name)}"
    entities: dict[str, dict[str, Any]] = {}

    def add(key: str, name: str, topic: str, value: str, **more: Any) -> None:
        entities[key] = {
            "platform": "sensor",
            "unique_id": f"{device}_{key}",
            "name": name,
            "state_topic": root + topic,
            "value_template": "{{ " + value + " }}",
            **more,
        }

    add("mode", "Mode", "status", "value_json.mode")
    alarms = {
        "json_attributes_topic": root + "status",
        "json_attributes_template": "{{ {'alarms': value_json.alarms} | tojson }}",
    }
    add("alarms", "Alarms", "status", "value_json.alarms | count", **alarms)
    cost = "value_json.cycle.cost | round(2) if value_json.cycle else None"
    add("cost", "Planned cost", "status", cost, unit_of_measurement=plant.currency)
    expiry = {"expire_after": plant.step + -(-plant.step // 2)}  # the longest a setpoint is valid
    power = {"device_class": "power", "state_class": "measurement", **expiry}
    power["unit_of_measurement"] = plant.power_unit
    running = {"platform": "binary_sensor", "device_class": "running", **expiry}
    for name, component in plant.components.items():
        key, topic = _identifier(name), f"setpoint/{name}"
        if component.takes_commands:
            add(f"{key}_setpoint", f"{name} setpoint", topic, "value_json.power", **power)
        if component.switching:
            value = "'ON' if value_json.running else 'OFF'"
            add(f"{key}_running", f"{name} told to run", topic, value, **running)
    payload = {
        "device": {"identifiers": [device], "name": plant.name, "sw_version": version},
        "origin": {"name": "hubdispatch", "sw_version": version},
        "availability_topic": root + "availability",
        "components": entities,
    }
    return f"{prefix}/device/{device}/config", json.dumps(payload)


def _identifier(name: str) -> str:
    """Letters, digits, _ and -. The digest keeps apart names that differ only in other signs."""
    safe = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
