"""Faint strings that only the search along whole rows finds."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from pvscout.simulate.flight import SimulatedFlight
from pvscout.survey.evidence.mapped_steps import TableSteps
from pvscout.survey.evidence.mapped_strings import mapped_strings
from pvscout.survey.evidence.warm_runs import RunLimits
from pvscout.vision.outlines.coverage import drawn
from tests.survey.flying import Results, outlined
from tests.survey.restarting import inspect_with_stops

WARM_K = 1.6
FLIGHT = SimulatedFlight(3, passes=2, length_m=42, fault_share=0, glints=False)
STRING = [m.index for m in FLIGHT.modules if (m.table, m.row) == (2, 4) and 3 <= m.column <= 9]


def detected(index, warm):
    frame, outlines = FLIGHT.frame(index), FLIGHT.outlines(index)
    chosen = np.array([outlines[each] for each in warm if each in outlines]).reshape(-1, 4, 2)
    heat = (drawn(chosen, frame.pixels.shape, 1) > 0) * np.float32(WARM_K)
    frame = replace(frame, pixels=frame.pixels + heat)
    found = outlined(frame, list(outlines.values()))
    found.limits = replace(found.limits, warm_row_errors=1e6)  # no single view is enough
    return frame, found


def flown(views):
    results = Results()
    for view in views:
        results.observe(*view)
    return results.finish()


@pytest.fixture(scope="module")
def stills():
    return [detected(index, STRING) for index in range(len(FLIGHT))]


def test_it_gives_one_finding_with_its_extent_a_measured_warmth_and_a_picture(stills):
    results = flown(stills)
    (found,) = results.findings
    assert (found.class_name, found.row, results.sent_in_flight) == ("offline_module", 4, [])
    members = [module.column for module in results.modules.values() if module.finding_id]
    assert (sorted(members), found.modules_affected) == ([*range(3, 10)], 7)
    assert found.delta_t_k == pytest.approx(WARM_K, abs=0.5)
    picture = cv2.imdecode(np.frombuffer(results.sent[0].thermal_jpeg, np.uint8), cv2.IMREAD_COLOR)
    assert picture.std() > 20


def test_healthy_rows_give_none():
    assert flown(detected(index, []) for index in range(len(FLIGHT))).findings == []


def test_it_keeps_its_id_when_a_finished_inspection_is_carried_on(tmp_path, stills):
    (before,), _ = inspect_with_stops(tmp_path, stills[:-3], live=False)
    (after,), _ = inspect_with_stops(tmp_path, stills, [len(stills) - 1], live=False, clean=True)
    assert (after.id, after.modules_affected) == (before.id, 7)


def table_of(levels):
    """`levels` is (rows, columns), in least lifts."""
    levels = levels + np.random.default_rng(0).normal(0, 0.15, levels.shape)
    sizes = np.diff(levels, axis=0, append=np.nan).ravel()
    cells, indices = np.indices(levels.shape).reshape(2, -1).T + 1, np.arange(levels.size)
    upper = np.minimum(indices + levels.shape[1], levels.size - 1)
    return TableSteps(indices, cells, upper, sizes, sizes, levels.ravel(), 0.3)


def members_found(levels):
    runs = mapped_strings(table_of(levels), np.zeros(levels.size, bool), RunLimits(4, 1, 4))
    return sorted({index for run in runs for index in run.members.tolist()})


@pytest.mark.parametrize("first", [0, 95, 150, 215, 380])
def test_a_very_long_row_is_searched_all_along(first):
    levels = np.zeros((2, 400))
    levels[0, first : first + 20] = 1.5
    assert members_found(levels) == [*range(first, first + 20)]


@pytest.mark.parametrize(("rows", "cold"), [(2, 0), (2, 1), (3, 0), (3, 1), (4, 2)])
def test_a_cold_stretch_makes_no_string_of_the_rows_beside_it(rows, cold):
    levels = np.zeros((rows, 50))
    levels[cold, 15:30] = -1.5
    assert members_found(levels) == []
