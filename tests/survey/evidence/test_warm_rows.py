import numpy as np
import pytest

from pvscout.common.quadrilaterals import as_corners
from pvscout.survey.evidence.warm_rows import RowHistory, RowSteps
from pvscout.survey.evidence.warm_runs import RunLimits, warm_runs
from pvscout.survey.evidence.warmth import Neighbourhood
from pvscout.vision.detections import ModuleView
from pvscout.vision.outlines.coverage import drawn

UNIT = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])[[1, 0, 3, 2]]
TABLES, ROWS, COLUMNS = 3, 3, 12
PLACES = np.indices((TABLES, ROWS, COLUMNS)).reshape(3, -1).T
ROW_OF_WEEDS = slice(36, 48)
CORNERS = np.array([np.add(UNIT, (c, r + 6 * t)) * (48, 24) + 20 for t, r, c in PLACES], np.float32)


def steps_of(seed, warm=(), turned=False, drift=0.0):
    """Each row is 5 levels above the one before it, on every table."""
    levels = 5.0 * PLACES[:, 1] + np.random.default_rng(seed).normal(0, 1.5, len(PLACES))
    levels[list(warm)] += 12
    levels[ROW_OF_WEEDS] += drift * np.hanning(COLUMNS + 2)[1:-1]
    corners = (np.array([639, 511]) - CORNERS[:, [2, 3, 0, 1]] if turned else CORNERS).astype("f")
    pixels = np.zeros((512, 640), np.float32)
    for outline, level in zip(corners, levels, strict=True):
        pixels[drawn(outline[None], pixels.shape, 1) > 0] = level
    views = [ModuleView(c, v, v, v, 0, 0, (0, 0)) for c, v in zip(corners, levels, strict=True)]
    steps = RowSteps.of(Neighbourhood.of(as_corners(corners), views), pixels)
    return steps, -steps.upwards if turned else steps.upwards


def strings(frames_before, warm, known=(), lit=(), **looks):
    history = RowHistory()
    for seed in range(frames_before):
        history.add(*steps_of(seed), 1.0)
    steps, upwards = steps_of(99, warm, **looks)
    is_known, is_lit = (np.isin(np.arange(len(PLACES)), each) for each in (known, lit))
    runs = warm_runs(
        steps, *history.unusual(steps, upwards), is_known, is_lit, RunLimits(4, 8, 4.5)
    )
    return [sorted(run.members.tolist()) for run in runs]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("row", range(ROWS))
def test_a_string_little_warmer_than_the_usual_step_between_rows_is_found(row, turned):
    warm = [(ROWS + row) * COLUMNS + column for column in range(2, 10)]
    (found,) = strings(6, warm, turned=turned)
    assert len(set(found) ^ set(warm)) <= 2


def test_the_usual_steps_are_no_string():
    assert strings(6, []) == strings(6, [], turned=True) == strings(0, []) == []


def test_a_string_with_both_ends_in_view_needs_no_earlier_table():
    assert strings(0, range(38, 46)) == [[*range(38, 46)]]


def test_a_whole_row_is_told_only_by_earlier_tables_or_views():
    row = [*range(36, 48)]
    assert strings(0, row) == []
    assert strings(6, row) == strings(0, row, known=[36, 37]) == [row]


def test_warmth_that_fades_along_a_row_is_no_string():
    assert strings(0, [], drift=12) == []


def test_no_string_begins_in_a_row_under_glint_or_beside_it():
    assert strings(6, range(38, 46), lit=[45]) == strings(6, range(38, 46), lit=[59]) == []


def test_a_known_string_is_not_carried_onto_cool_modules():
    assert strings(6, range(36, 41), known=[36]) == [[*range(36, 41)]]
