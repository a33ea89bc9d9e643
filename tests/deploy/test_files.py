import json
import subprocess
import sys

from tests import needs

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
