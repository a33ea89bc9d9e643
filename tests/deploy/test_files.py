import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests import needs
from tests.mosquitto import free_port

UNIT = needs.ROOT / "systemd" / "pvscout.service"


def test_the_scripts_pass_shellcheck():
    scripts = [*needs.ROOT.glob("deploy/*.sh"), *needs.ROOT.glob("tests/deploy/*.sh")]
    subprocess.run([needs.program("shellcheck"), *scripts], check=True)


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/pvscout/current/bin/pvscout", sys.executable))
    command = [needs.program("systemd-analyze"), "verify", unit]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0
    assert UNIT.name not in result.stderr  # a mistyped key is only a warning


def test_every_wire_of_the_node_red_flow_ends_at_a_node():
    nodes = json.loads((needs.ROOT / "deploy" / "node-red" / "pvscout.json").read_text())
    ends = {end for node in nodes for wires in node.get("wires", []) for end in wires}
    assert ends
    assert ends <= {node["id"] for node in nodes}


def test_the_documented_recipe_leaves_files_that_the_broker_can_read():
    """From 2.0.16, mosquitto_passwd creates its file for its owner alone, as this umask does."""
    program = needs.program("mosquitto")
    if os.geteuid() != 0:
        pytest.skip("only root can hand files to the user mosquitto")
    page = (needs.ROOT / "docs" / "mqtt.md").read_text()
    recipe = next(block for block in page.split("```") if "mosquitto_passwd -c" in block)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        recipe = recipe.removeprefix("sh").replace("sudo ", "").replace("/etc/mosquitto", name)
        recipe = re.sub(r"(?m)^mosquitto_passwd (.*)", r"mosquitto_passwd -b \1 secret", recipe)
        recipe = re.sub(r"(?m)^systemctl .*", "", recipe)
        subprocess.run(["bash", "-ec", recipe], cwd=needs.ROOT, umask=0o077, check=True)
        (config := folder / "trial.conf").write_text(
            f"listener {free_port()} 127.0.0.1\npassword_file {name}/passwords\nacl_file {name}/acl"
        )
        with subprocess.Popen([program, "-c", config], stderr=subprocess.PIPE, text=True) as broker:
            started = any(" running" in line for line in broker.stderr)
            broker.kill()  # just after it starts, it can miss a polite signal
    assert started
