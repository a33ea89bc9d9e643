"""The report's sentences, which the HTML page and the PDF share. All are plain text."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from pvscout import __version__
from pvscout.report import summary
from pvscout.report.contents import Contents
from pvscout.report.plant_map import Sheet
from pvscout.store.fieldwork import is_added
from pvscout.store.rules import Prices
from pvscout.survey.findings import words
from pvscout.survey.findings.finding import Finding

MOST_CARDS = 500
"""Findings that get a card with pictures, the most urgent first. More would make each smaller."""


class Paragraph(NamedTuple):
    lead: str
    """Set in bold."""
    text: str


METHOD = (
    Paragraph(
        "Automatic screening.",
        "Software finds each module in the thermal pictures, compares it with its neighbours and "
        "names the heat pattern. It can miss faults and raise false alarms, and a class names the "
        "likely cause only. Check each finding on site before you replace a part.",
    ),
    Paragraph(
        "Severity",
        "is graded after IEC TS 62446-3. This report is no certificate, and does not replace a "
        "detailed inspection by a qualified thermographer.",
    ),
    Paragraph(
        "Conditions.",
        "Faults show only on a plant under load. The standard asks for 600 W/m² or more, wind up "
        "to 28 km/h, little cloud and 5\xa0×\xa05 pixels per cell. Outside these, a module with no "
        "finding may still be faulty.",
    ),
    Paragraph(
        "Temperatures",
        "are given only for radiometric pictures. ΔT is the difference to healthy surface nearby. "
        "It depends on emissivity, angle and reflections, and reads low for a spot of few pixels.",
    ),
    Paragraph(
        "Positions",
        "come from the camera's satellite fix and may be metres off. Rows and columns are counted "
        "in the pictures, from the west or north end. Tables bear the plant's own names only "
        "where a site plan gave them.",
    ),
    Paragraph(
        "Loss",
        "is a planning figure, not a measurement. A module or substring that is out loses its "
        "whole share of the rated power. Hot spots follow a rule of thumb by ΔT. Other patterns "
        "have no dependable figure: their range runs from nothing to the substrings that they "
        "could switch off, and its middle is counted. Shade, dirt and weeds may not last all year.",
    ),
    Paragraph(
        "Coverage.",
        "Only what the camera saw was inspected: no cables, no inverters and no backs of modules.",
    ),
)


def notices(contents: Contents) -> Iterator[Paragraph]:
    """What the reader must know before any figure."""
    if contents.metadata.get("simulated"):
        yield Paragraph(
            "Simulated data.",
            "This plant, its pictures and its faults were made by a computer. No real plant was "
            "inspected.",
        )
    if contents.unfinished:
        yield Paragraph(
            "Unfinished.",
            "The inspection was still running, or had been cut short, when this was written.",
        )
    if missed := contents.coverage.sentences():
        marked = ["The map marks it in violet."] if contents.coverage.areas_lonlat else []
        yield Paragraph("Not inspected:", " ".join([missed[0], *marked, *missed[1:]]))
    if unmet := summary.unmet_conditions(contents):
        yield Paragraph(
            "Outside the standard's conditions:",
            f"{', and '.join(unmet)}. Faults may have been missed or graded too low.",
        )


def figures(contents: Contents, total: summary.Total) -> list[tuple[str, str]]:
    """The four large numbers, each with its label."""
    modules = (f"{total.modules:,}", "Modules affected")
    if contents.modules is not None:
        modules = (f"{len(contents.modules):,}", "Modules inspected")
    loss = ("unknown" if total.findings else "–", "Estimated loss")
    if total.loss_w is not None:
        part = f"Est. loss, {total.findings - total.without_loss:,} of {total.findings:,}"
        loss = (words.power(total.loss_w), part if total.without_loss else loss[1])
    urgent = (f"{total.by_severity[3]:,}", "Urgent")
    return [modules, (f"{total.findings:,}", "Findings"), urgent, loss]


def for_the_owner(contents: Contents, total: summary.Total) -> Iterator[Paragraph]:
    """What was found, what it costs, what to do, and how far it has been checked."""
    if not total.findings:
        yield Paragraph("Result.", _nothing_found(contents))
    else:
        yield Paragraph("Result.", " ".join(_result(contents, total)))
        yield Paragraph("Cost.", " ".join(_cost(contents.remarks.prices, total)))
        yield Paragraph("What to do.", " ".join(_to_do(contents.findings)))
    if checked := " ".join(_checked(contents)):
        yield Paragraph("Review.", checked)


def _nothing_found(contents: Contents) -> str:
    if contents.modules is None:
        return "No finding is on record."
    if not contents.modules:
        return (
            "No whole module was recognised in the pictures, so this report says nothing about "
            "the state of the plant."
        )
    which = "inspected" if contents.coverage.sentences() else "seen"
    return f"No fault was found on the {words.counted(len(contents.modules), 'module')} {which}."


def _result(contents: Contents, total: summary.Total) -> Iterator[str]:
    yield (
        f"There {'is' if total.findings == 1 else 'are'} "
        f"{words.counted(total.findings, 'finding')} on {words.counted(total.modules, 'module')}."
    )
    if urgent := total.by_severity[3]:
        yield f"{words.counted(urgent, 'finding')} may be a safety risk."
    else:
        yield "None is graded as urgent."
    if not summary.has_temperatures(contents.findings):
        yield "The camera gave no temperatures, so severity rests on the heat pattern alone."


def _cost(prices: Prices, total: summary.Total) -> Iterator[str]:
    if total.loss_w is None or total.loss_bounds_w is None:
        yield "No loss is estimated for these findings; pvscout report --regrade adds it."
        return
    span = words.power_range(*total.loss_bounds_w)
    within = "" if span == words.power(total.loss_w) else f", within a range of {span}"
    yield f"As found, the faults cost about {words.power(total.loss_w)} of rated power{within}."
    if year := yearly_loss(prices, total.loss_w, total.loss_bounds_w):
        basis = f"{prices.yield_kwh_per_kw:,.10g} kWh per kW"
        if prices.tariff_per_kwh is not None:
            basis += f" and {prices.tariff_per_kwh:.10g}{_currency(prices)} per kWh"
        yield f"That is {year}, at {basis}."
    else:
        yield "No yearly yield was given, so there is no figure in kWh or money."
    if total.without_loss:
        left_out = words.counted(total.without_loss, "finding")
        yield f"The loss leaves out {left_out} with no estimate."


def _to_do(findings: Sequence[Finding]) -> Iterator[str]:
    left = [finding for finding in findings if finding.repair_state != "fixed"]
    urgent = [finding for finding in summary.most_urgent_first(left) if finding.severity == 3]
    if urgent:
        numbers = ", ".join(filter(None, map(words.number, urgent[:8])))
        which = f": No. {numbers}{' and others' if len(urgent) > 8 else ''}" if numbers else ""
        yield f"Deal first with {words.counted(len(urgent), 'urgent finding')}{which}."
    rest = [finding for finding in left if finding.severity < 3]
    technical = Counter(f.severity for f in rest if words.family(f) != "external")
    if technical[2]:
        yield f"Have a technician look at {words.counted(technical[2], 'fault')}."
    if covered := len(rest) - technical.total():
        yield f"Clear shade, dirt or weeds in {words.counted(covered, 'place')}."
    if technical[1]:
        yield f"{words.counted(technical[1], 'minor finding')} can wait for the next inspection."
    states = Counter(words.repair_state(f).lower() for f in findings if f.repair_state != "open")
    if states:
        yield f"Reported from the site: {', '.join(f'{n:,} {s}' for s, n in states.items())}."


def _checked(contents: Contents) -> Iterator[str]:
    added = {finding.id for finding in contents.findings if is_added(finding)}
    verdicts = Counter(r.verdict for key, r in contents.reviews.items() if key not in added)
    if verdicts:
        yield (
            f"A person confirmed {verdicts['confirmed']}, relabelled {verdicts['relabelled']} "
            f"and rejected {verdicts['rejected']}; rejected findings are left out."
        )
    elif len(contents.findings) > len(added):
        yield "The findings are automatic, and no person has reviewed them."
    if added:
        yield f"A person added {words.counted(len(added), 'finding')} that the software missed."
    if doubtful := summary.doubtful_ids(contents):
        yield (
            f"The class of {words.counted(len(doubtful), 'finding')} is uncertain, with a "
            "confidence under 50%, and is marked so."
        )


def yearly_loss(prices: Prices, loss_w: float, bounds_w: tuple[float, float]) -> str | None:
    """Such as "90 kWh (0 to 190) or 11 EUR (0 to 22) a year"; None without a yield."""
    parts = []
    for convert, unit in (
        (prices.kwh_per_year, " kWh"),
        (prices.money_per_year, _currency(prices)),
    ):
        if convert(loss_w) is not None:
            usual, low, high = (_two_digits(convert(w) or 0) for w in (loss_w, *bounds_w))
            parts.append(
                f"{usual}{unit or ' in money'}{'' if low == high else f' ({low} to {high})'}"
            )
    return f"{' or '.join(parts)} a year" if parts else None


def _currency(prices: Prices) -> str:
    return f" {prices.currency}" if prices.currency else ""


def _two_digits(value: float) -> str:
    """More would claim a precision that a planning figure has not."""
    decimals = 1 - math.floor(math.log10(value)) if value > 0 else 0
    return f"{round(value, decimals):,.{min(max(decimals, 0), 2)}f}"


def review_state(contents: Contents, finding: Finding, doubtful: set[str]) -> str:
    if is_added(finding):
        return "Added by a person"
    if review := contents.reviews.get(finding.id):
        return f"{review.verdict.capitalize()} on review"
    return "Class uncertain; not reviewed" if finding.id in doubtful else "Not reviewed"


def card_facts(contents: Contents, finding: Finding) -> Iterator[summary.Fact]:
    position, error_m = words.position(finding), finding.position_error_m
    yield "Place", words.place(finding)
    yield "Position", position and position + ("" if error_m is None else f" ±{error_m:.1f}\xa0m")
    delta_t = "not measured" if finding.delta_t_k is None else f"{finding.delta_t_k:+.1f} K"
    if finding.delta_t_1000_k is not None:
        delta_t += f" ({finding.delta_t_1000_k:+.1f} K at 1000\xa0W/m²)"
    yield "ΔT", delta_t
    if finding.max_c is not None:
        yield "Maximum", f"{finding.max_c:.1f} °C"
    loss = words.loss(finding)
    yield "Est. loss", f"{loss} ({finding.loss_basis})" if loss and finding.loss_basis else loss
    bounds_w, prices = words.loss_bounds_w(finding), contents.remarks.prices
    if bounds_w and (year := yearly_loss(prices, finding.power_loss_w or 0, bounds_w)):
        yield "That is", year
    review, evidence = contents.reviews.get(finding.id), words.counted(finding.views, "view")
    if not (is_added(finding) or (review and review.class_name)):
        evidence += f", confidence {finding.confidence:.0%}"
        if finding.fault_probability is not None:
            evidence += f" ({finding.fault_probability:.0%} that it is a fault)"
    yield "Evidence", evidence
    yield "Frame", finding.source


def card_remarks(contents: Contents, finding: Finding) -> Iterator[Paragraph]:
    if words.leading_family(finding):
        yield Paragraph("Pattern:", words.description(finding))
    yield Paragraph("Advised:", words.advice(finding))
    yield from written_by_people(contents, finding)


def written_by_people(contents: Contents, finding: Finding) -> Iterator[Paragraph]:
    review = contents.reviews.get(finding.id)
    if note := review.note if review else contents.remarks.notes.get(finding.id):
        yield Paragraph("Note:", note)
    repair = contents.remarks.repairs.get(finding.id)
    if repair and (repair.note or repair.state != "open"):
        when = f" on {summary.readable_time(repair.time)}" if repair.time else ""
        yield Paragraph("Repair:", f"{words.repair_state(finding)}{when}. {repair.note}".rstrip())


def cards_guide(findings: int) -> str:
    guide = (
        "Each thermal picture outlines its finding, the way the camera faced; each map is north "
        "up. A visible photo shows its whole frame, with nothing marked."
    )
    if findings > MOST_CARDS:
        guide += (
            f" These are the {MOST_CARDS} most urgent. The other {findings - MOST_CARDS:,} are in "
            "the work list, and their pictures are in the dashboard."
        )
    return guide


def map_caption(contents: Contents, whole: Sheet) -> str:
    unplaced = len(contents.findings) - len(whole.pins)
    mosaic = contents.mosaic.header if contents.mosaic and whole.underlay else None
    scale = "lighter is warmer"
    if mosaic and mosaic.in_degrees:
        scale = f"black is {mosaic.black:.0f} °C and white {mosaic.white:.0f} °C"
    sentences = (
        mosaic and " ".join([f"The picture is the thermal mosaic: {scale}.", *mosaic.remarks]),
        whole.modules
        and (whole.tables or not mosaic)
        and "The map shows the modules that the camera saw.",
        whole.missed and "Violet areas were not inspected.",
        whole.track and "The dashed line is the camera's path.",
        whole.parts and "The lettered parts follow, enlarged.",
        whole.pins and "Numbers are those of the findings.",
        unplaced
        and f"Not on the map, for want of a position: {words.counted(unplaced, 'finding')}.",
    )
    return " ".join(sentence for sentence in sentences if isinstance(sentence, str) and sentence)


def colophon(contents: Contents) -> str:
    written = summary.readable_time(datetime.now().astimezone().isoformat())
    made_from = ", ".join(f"inspection {id_} of {device}" for device, id_ in contents.inspections)
    return f"Written by pvscout {__version__} on {written}, from {made_from or 'no inspection'}."
