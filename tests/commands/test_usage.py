"""The same mistake gets the same exit status from every command."""

import pytest

from tests.running import pvscout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["report", "."], "is no inspection folder"),
        (["compare", ".", "."], "is no inspection folder"),
        (["export-labels", ".", "--out", "labels"], "is no inspection folder"),
        (["info", "nowhere.jpg"], "does not exist"),
        (["inspect", "card", "--out", "notes/out"], "notes is a file"),
    ],
)
def test_a_wrong_path_is_wrong_usage(card, tmp_path, arguments, message):
    (tmp_path / "card").symlink_to(card)
    (tmp_path / "notes").touch()
    assert message in pvscout(*arguments, status=2, cwd=tmp_path).stderr


def test_the_systems_errors_name_the_path_and_no_error_number(card, tmp_path):
    name = "n" * 300
    said = pvscout("inspect", card, "--out", name, status=1, cwd=tmp_path).stderr
    assert said.endswith(f"pvscout: {name}: File name too long\n")
