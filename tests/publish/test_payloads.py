"""What arrives through Mosquitto, against the JSON Schemas and Home Assistant's templates."""

import json

import jinja2
import jsonschema
import pytest
from paho.mqtt.client import topic_matches_sub

from pvscout.capture.frame import Pose
from pvscout.publish.payloads import MODELS, Command
from pvscout.publish.publisher import Publisher
from pvscout.publish.settings import MqttSettings
from tests import needs
from tests.mosquitto import Listener, wait_until
from tests.store.samples import finding, update_of


def schema(name):
    path = needs.ROOT / "deploy" / "schemas" / f"{name}.schema.json"
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture
def traffic(inspection, broker, listener):
    inspection.update_metadata({"site": "North", "simulated": True})
    inspection.apply(update_of(finding(), thermal=b"T"))
    settings = MqttSettings(url=broker.url, home_assistant=True, commands=True)
    with Publisher(inspection, settings) as publisher:
        assert publisher.drain()
        publisher.position(Pose(lat=38.5, lon=-92.25, yaw_deg=float("nan")))
        publisher.stats(fps=8.66, latency_ms=float("inf"), findings=1, warnings=["blur"])
    wait_until(lambda: listener.payloads("status")[-1:] == [b"offline"])
    return listener


@pytest.mark.parametrize("name", MODELS)
def test_each_schema_has_its_models_keys(name):
    jsonschema.Draft202012Validator.check_schema(schema(name))
    keys = MODELS[name].model_json_schema(by_alias=True)["properties"].keys()
    assert schema(name)["properties"].keys() == keys, "run deploy/schemas/make.py"


def test_every_payload_fits_its_schema(traffic):
    heard = {}
    for name, level in (("finding", "findings"), ("position", "position"), ("stats", "stats")):
        heard[name] = json.loads(traffic.payloads(level)[0], parse_constant=pytest.fail)
        jsonschema.validate(heard[name], schema(name))
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(heard[name] | {"device": None}, schema(name))
    jsonschema.validate(Command.parse(b"stop").model_dump(), schema("command"))
    expected = {"fps": 8.7, "latency_ms": None, "backlog": 0, "site": "North", "simulated": True}
    assert heard["stats"].items() >= expected.items()
    assert heard["position"]["yaw_deg"] is None


def test_home_assistants_entities_read_the_real_messages(traffic, broker):
    with Listener(broker.port, "homeassistant/device/drone/pvscout/config") as latecomer:
        document = json.loads(wait_until(lambda: latecomer.messages)[0].payload)
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined)

    def newest(where):
        return [m.payload for m in traffic.messages if topic_matches_sub(where, m.topic)][-1]

    def rendered(entity, topic_key, template_key):
        value = json.loads(newest(entity[topic_key]))
        return templates.from_string(entity[template_key]).render(value_json=value)

    entities = document["components"]
    states = {
        key: rendered(entity, "state_topic", "value_template")
        for key, entity in entities.items()
        if "state_topic" in entity
    }
    assert states.items() >= {"fps": "8.7", "problem": "OFF", "last_finding": "cell"}.items()
    place = rendered(entities["position"], "json_attributes_topic", "json_attributes_template")
    assert json.loads(place) == {"latitude": 38.5, "longitude": -92.25, "gps_accuracy": 0}
    assert newest(entities["picture"]["image_topic"]) == b"T"
    assert newest(document["availability_topic"]) == b"offline"
    assert Command.parse(entities["stop"]["payload_press"].encode()).command == "stop"
