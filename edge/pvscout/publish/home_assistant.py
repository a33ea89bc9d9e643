"""Home Assistant's device-based MQTT discovery (2024.11 or later)."""

import json
from typing import Any

from pvscout import __version__
from pvscout.publish.settings import MqttSettings
from pvscout.publish.topics import topic

# Key in stats: name, unit, device class.
_SENSORS = {
    "findings": ("Findings", None, None),
    "modules": ("Modules", None, None),
    "fps": ("Frame rate", "fps", None),
    "latency_ms": ("Latency", "ms", "duration"),
    "dropped": ("Dropped frames", None, None),
    "backlog": ("Backlog", None, None),
    "cpu_temperature_c": ("Processor temperature", "°C", "temperature"),
    "disk_free_mb": ("Free disk", "MB", "data_size"),
}
_COORDINATES = (
    "{{ {'latitude': value_json.lat, 'longitude': value_json.lon,"
    " 'gps_accuracy': value_json.accuracy_m or 0} | tojson }}"
)


def discovery(device: str, settings: MqttSettings) -> tuple[str, bytes]:
    """The topic and the payload, to be retained."""
    stats, findings = topic(device, "stats"), topic(device, "findings")
    components: dict[str, dict[str, Any]] = {
        key: {
            "platform": "sensor",
            "name": name,
            "state_topic": stats,
            "value_template": f"{{{{ value_json.{key} }}}}",
            "state_class": "measurement",
            **({"unit_of_measurement": unit} if unit else {}),
            **({"device_class": device_class} if device_class else {}),
        }
        for key, (name, unit, device_class) in _SENSORS.items()
    }
    components["problem"] = {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "state_topic": stats,
        "value_template": "{{ 'ON' if value_json.notices else 'OFF' }}",
        "json_attributes_topic": stats,
        "json_attributes_template": "{{ value_json.notices | tojson }}",
    }
    components["last_finding"] = {
        "platform": "sensor",
        "name": "Last finding",
        "state_topic": findings,
        "value_template": "{{ 'withdrawn' if value_json.withdrawn else value_json['class'] }}",
        "json_attributes_topic": findings,
    }
    components["picture"] = {
        "platform": "image",
        "name": "Last finding",
        "image_topic": topic(device, "images", "+"),
    }
    # No state topic: it would override the coordinates.
    components["position"] = {
        "platform": "device_tracker",
        "name": "Position",
        "source_type": "gps",
        "json_attributes_topic": topic(device, "position"),
        "json_attributes_template": _COORDINATES,
    }
    for word in ("start", "stop", "snapshot") if settings.commands else ():
        components[word] = {
            "platform": "button",
            "name": word.capitalize(),
            "command_topic": topic(device, "command"),
            "payload_press": word,
        }
    node = f"pvscout_{device}"
    document = {
        "device": {"identifiers": [node], "name": f"pvscout {device}", "sw_version": __version__},
        "origin": {"name": "pvscout", "sw_version": __version__},
        "availability_topic": topic(device, "status"),
        "components": {
            key: {**component, "unique_id": f"{node}_{key}"}
            for key, component in components.items()
        },
    }
    # The device's name is a level of its own, so that a broker's access rule can match it.
    where = f"{settings.home_assistant_prefix}/device/{device}/pvscout/config"
    return where, json.dumps(document).encode()
