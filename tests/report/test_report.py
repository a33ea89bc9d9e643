import io
import re
import subprocess
import sys
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from pvscout.common.geodesy import metres_per_degree
from pvscout.report.contents import Contents
from pvscout.report.ground import Ground
from pvscout.report.html import render_report, write_report
from pvscout.report.pdf.document import render_pdf
from pvscout.report.plant_map import close_sheet, plant_sheets
from pvscout.report.summary import readable_time
from pvscout.store.inspection import Inspection
from pvscout.store.records import Review
from pvscout.survey.update import SurveyUpdate
from tests.dashboard.samples import MARKUP, corners, picture, small_plant
from tests.store.samples import finding, module, record, update_of


def contents(findings=(), **others):
    return Contents([("drone", "i")], findings, {}, lambda *_: None, **others)


def text_of(page):
    body = page.partition("<body>")[2]
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", body)).split())


def written(inspection):
    return write_report(inspection).read_text("utf-8")


def test_it_has_facts_totals_and_each_finding_by_urgency(tmp_path):
    conditions = {"irradiance_w_m2": 850.0, "wind_m_s": None, "air_c": 0}
    with small_plant(tmp_path, site="Sunny Acres", camera="XT2", conditions=conditions) as plant:
        page = written(plant)
    text = text_of(page)
    for expected in (
        "Name Sunny Acres",
        "Model XT2",
        "Irradiance 850 W/m² Air temperature 0 °C Wind not recorded",
        "20 Modules inspected 3 Findings 1 Urgent 373 W Est. loss, 2 of 3",
        "leaves out 1 finding with no estimate",
        "Hot cell 1 – – 1 1 240 W Bypassed substring – 1 – 1 1 133 W Soiling – – 1 1 1 unknown",
        "Place Table T1, row 1, column 9 Position 38.500009, -92.249886 ΔT +44.2 K",
        "Advised: Replace it.",
        "no person has reviewed them",
        "after IEC TS 62446-3",
    ):
        assert expected in text
    assert re.findall(r'class="id">(\w+)', page) == ["f9", "f15", "f2"]
    assert "complian" not in text
    assert "Simulated" not in text
    assert {link[:5] for link in re.findall(r'(?:src="|url\()(.{5})', page)} == {"data:"}


@pytest.mark.parametrize(
    ("facts", "warned", "unmet"),
    [
        ({"irradiance_w_m2": 600, "wind_m_s": "7.7"}, {}, []),
        ({"irradiance_w_m2": "1,000", "wind_m_s": "calm"}, {}, []),
        ({"irradiance_w_m2": "450", "wind_m_s": "8,5"}, {}, ["irradiance", "wind"]),
        ({}, {"low_irradiance": 1}, ["irradiance"]),
        ({}, {"few_pixels_per_cell": 1}, []),
        ({}, {"few_pixels_per_cell": 2}, ["resolution"]),
    ],
)
def test_conditions_outside_the_standard_are_told_at_the_top(facts, warned, unmet):
    given = contents(metadata={"report": facts}, warned_frames=warned, frame_count=2)
    top = text_of(b"".join(render_report(given)).decode()).partition("Modules affected")[0]
    assert re.findall(r"the (\w+) was", top) == unmet


def test_a_tables_name_does_not_hide_its_fault():
    modules = [
        module(f"m{n}", corners_lonlat=corners(n), table="T1", finding_id="f1" if n == 20 else None)
        for n in range(41)
    ]
    (sheet,) = plant_sheets(Ground(contents(modules=modules), [finding(lon=corners(20)[0][0])]))
    assert 10 < abs(sheet.tables[0][1] - sheet.pins[0].xy[0]) < 50


def test_an_uncertain_class_is_marked_and_comes_last_until_a_person_has_judged_it():
    findings = [finding(n, confidence=c) for n, c in enumerate((0.2, 0.3, 0.9))]
    given = replace(contents(findings), reviews={"f1": Review("confirmed")})
    page = b"".join(render_report(given)).decode()
    assert re.findall(r'class="id">(\w+)', page) == ["f2", "f1", "f0"]
    assert "The class of 1 finding is uncertain" in page
    assert page.count("(uncertain)") == page.count("Class uncertain") == 1
    assert "Class uncertain" in page.partition('<article id="f3"')[2]


def test_reviews_reach_it(tmp_path):
    with small_plant(tmp_path) as plant:
        plant.review("f9", Review("rejected"))
        plant.review("f2", Review("relabelled", "vegetation", note="Brambles"))
        text = text_of(written(plant))
    assert "2 Findings 0 Urgent 200 W" in text
    assert "Vegetation Watch Relabelled on review" in text
    assert "Note: Brambles" in text
    assert "Soiling" not in text


def test_without_radiometry_or_positions_nothing_is_made_up(tmp_path):
    with Inspection.create(tmp_path, "drone", metadata={"simulated": True}) as inspection:
        record(inspection, update=update_of(finding(lat=None, lon=None)))
        record(inspection, update=SurveyUpdate(warnings=["new_code"]))
        text = text_of(written(inspection))
    assert not re.search(r"\d (K|°C|W)\b(?!/)", text)
    for expected in ("not measured", "no map", "Simulated data", "Unfinished", "1 of 2 frames"):
        assert expected in text


def test_seeing_no_module_is_no_clean_bill_of_health():
    def text(modules):
        return text_of(b"".join(render_report(contents(modules=modules))).decode())

    assert "says nothing about the state of the plant" in text([])
    assert "No fault was found on the 1 module seen" in text([module("m1")])


def test_text_stays_text(tmp_path):
    metadata = {"site": MARKUP, "camera": "bad \udcff byte", "report": {MARKUP: MARKUP}}
    with Inspection.create(tmp_path, "drone", metadata=metadata) as inspection:
        fields = dict.fromkeys(("class_name", "table", "source", "action", "time"), MARKUP)
        update = update_of(finding(**fields))
        update.warnings = [MARKUP]
        record(inspection, update=update)
        inspection.review("f1", Review("confirmed", note=MARKUP))
        inspection.add_snapshot(picture(), MARKUP)
        page = written(inspection)
    assert "<img src=x" not in page
    assert text_of(page).count(f"Note: {MARKUP}") == text_of(page).count(f"Note {MARKUP}") == 1


@pytest.mark.parametrize(("lat", "lon"), [(38.5, -92.25), (-60, 10), (0, 179.9999)])
def test_the_map_is_north_up_and_to_scale(lat, lon):
    east_m, north_m = metres_per_degree(lat)
    east = (lon + 100 / east_m + 180) % 360 - 180
    places = [(lat, lon), (lat, east), (lat + 50 / north_m, lon)]
    findings = [finding(n, lat=place[0], lon=place[1]) for n, place in enumerate(places)]
    (plan,) = plant_sheets(Ground(contents(), findings))
    xy = np.array([pin.xy for pin in plan.pins])
    metres = (xy - xy[0]) / plan.per_m
    assert metres == pytest.approx(np.array([[0, 0], [100, 0], [0, -50]]), abs=0.3)
    assert ((xy > 0) & (xy < plan.size_wh)).all()


def test_numbers_of_neighbouring_findings_do_not_hide_each_other():
    modules = [module(f"m{n}", corners_lonlat=corners(n)) for n in range(300)]
    findings = [finding(n, lon=corners(150 + n)[0][0]) for n in range(10)]
    sheets = plant_sheets(Ground(contents(modules=modules), findings))
    labels = np.array([pin.label_xy for sheet in sheets[1:] for pin in sheet.pins])
    gaps = np.linalg.norm(labels[:, None] - labels, axis=2) + np.eye(10) * 99
    assert gaps.min() >= 18


def test_a_long_plant_is_cut_into_parts_and_each_finding_has_a_close_map():
    faulty = {3: "f1", 290: "f2"}
    modules = [
        module(f"m{n}", corners_lonlat=corners(n), table=f"T{n // 30}", finding_id=faulty.get(n))
        for n in range(300)
    ]
    findings = [finding(1, lon=corners(3)[0][0]), finding(2, lon=corners(290)[0][0], severity=3)]
    ground = Ground(contents(modules=modules), findings)
    whole, west, east = plant_sheets(ground)
    assert [letter for letter, _ in whole.parts] == [west.letter, east.letter] == ["A", "B"]
    assert [[pin.number for pin in part.pins] for part in (west, east)] == [[1], [2]]
    assert east.tables[-1][0] == "T9"
    drawn = {level: path.count("M") for level, path in whole.modules.items()}
    assert drawn == {0: 298, 2: 1, 3: 1}
    close = close_sheet(ground, 2, ground.spots_m[1])
    assert close.modules[3] == whole.modules[3]
    assert 15 < close.modules[0].count("M") < 30


def test_a_vast_plant_is_drawn_as_surfaces_with_its_faulty_modules_on_them():
    places = [(column, row) for row in range(400) for column in range(230) if row % 40 < 20]
    modules = [module(f"m{n}", corners_lonlat=corners(*at)) for n, at in enumerate(places)]
    modules[0] = replace(modules[0], finding_id="f1")
    given = contents([finding(1, lon=corners(0)[0][0], lat=corners(0)[0][1])], modules=modules)
    whole = plant_sheets(Ground(given, given.findings))[0]
    assert {level: path.count("M") for level, path in whole.modules.items()} == {0: 10, 2: 1}
    pdf = io.BytesIO()
    assert render_pdf(given, pdf) == []
    assert pdf.tell() < 300_000


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2026-06-01T12:00:05Z"], "1 June 2026, 12:00 UTC"),
        (["2026-06-01T12:00:05", "2026-06-01T12:20:00"], "1 June 2026, 12:00 to 12:20"),
        (
            ["2026-06-01T12:00:00", "2026-06-02T09:00:00"],
            "1 June 2026, 12:00 to 2 June 2026, 09:00",
        ),
        (["noon"], "noon"),
    ],
)
def test_times(times, expected):
    assert readable_time(*times) == expected


def test_the_command_keeps_the_facts_given_and_loads_no_web_framework(tmp_path):
    small_plant(tmp_path, conditions={"wind_m_s": 9}).close()

    def run(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "pvscout", "report", tmp_path]
        return subprocess.run([*command, *arguments], capture_output=True, text=True)

    first = run("--site", "Sunny Acres", "--fact", "wind_m_s=3")
    assert first.returncode == 0, first.stderr
    assert "jinja2" in first.stderr
    assert not re.search("fastapi|starlette|uvicorn", first.stderr)
    assert run("--fact", "capacity_kw=750").returncode == 0
    assert run("--fact", "windy").returncode == 2
    text = text_of((tmp_path / "report.html").read_text("utf-8"))
    assert all(fact in text for fact in ("Sunny Acres", "Wind 3 m/s", "Capacity 750 kW"))
    assert {"findings.csv", "findings.geojson", "findings.kml"} <= {
        p.name for p in tmp_path.iterdir()
    }
