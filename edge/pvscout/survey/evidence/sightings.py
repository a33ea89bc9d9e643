"""What one frame says about its modules: warm ones named, glint set aside, ΔT measured."""

from dataclasses import replace
from datetime import datetime
from functools import cached_property

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.fault_classes import NO_ANOMALY, VEGETATION, WARM_MODULE, family_of
from pvscout.common.quadrilaterals import as_corners, as_points, as_xy, centres, sides
from pvscout.survey.evidence.glint import GlintFinder
from pvscout.survey.evidence.pictures import Cutout
from pvscout.survey.evidence.quality import edge_width_px
from pvscout.survey.evidence.row_log import Glimpse, RowNotes, pairs_of
from pvscout.survey.evidence.votes import SURE_LOG_ODDS, Sighting, warm_score
from pvscout.survey.evidence.warm_rows import RowHistory, RowSteps
from pvscout.survey.evidence.warm_runs import RunLimits, warm_runs
from pvscout.survey.evidence.warmth import Neighbourhood, warm_modules
from pvscout.survey.geometry import (
    centre_of,
    groups,
    median,
    warp_point,
    warp_points,
    with_neighbours,
)
from pvscout.survey.mapping.projection import gps_error_m, height_m, lat_lon_of
from pvscout.survey.settings import GradingSettings, SurveySettings
from pvscout.vision.crops import sample_quadrilaterals
from pvscout.vision.detections import Detections, Hotspot, ModuleView
from pvscout.vision.faults.peers import widened
from pvscout.vision.neighbours import nearest

HEALTHY = NO_ANOMALY

_WIDESPREAD = 0.2  # of a module
_SCATTERED_CLASSES = ("cell_multi", "hot_spot_multi", "cracking")
_IN_STRINGS = ("cells", "module")
_PLAIN_PROBABILITY = 0.9  # a less sure fault beside glint waits for another view
_MOST_UNEVENNESS = 0.5  # of a warm module's lift, beyond that of the modules beside it
_HANDHELD_REACH_M = 10.0
_STRING_LINKS = 6  # a warm module is tied to this many of its string, so one gap does not split it
_GLIMPSED_LIFT = 0.75  # of a string's least; lowering it stores more pictures in case
_OVERGROWN_QUALITY = 0.3  # so that a module clear of weeds gives a string its picture and ΔT
_ONE_PLACE = np.ones((3, 3), np.uint8)  # how far an outline's error moves a spot on the map


class Reading:
    """The detector's results stay as they are; `detections` is the corrected copy."""

    def __init__(
        self,
        frame: Frame,
        detections: Detections,
        settings: SurveySettings,
        irradiance_w_m2: float | None,
    ) -> None:
        self._frame, self._settings, self._irradiance_w_m2 = frame, settings, irradiance_w_m2
        self._found = detections
        self.detections = replace(detections, modules=list(detections.modules))
        """With glint cleared and warm modules named."""
        views = detections.modules
        self.corners = as_corners([view.corners_xy for view in views])
        self.around = Neighbourhood.of(self.corners, views)
        self.edge_px = edge_width_px(detections.grey, self.corners)
        self.spots = np.array([complex(x, y) for x, y in (view.hot_xy for view in views)], complex)
        self.warm_beside: dict[int, list[int]] = {}
        """For each warm module, the nearest ones of its patch."""
        self._in_string: set[int] = set()
        self._slight: set[int] = set()
        self._glints: dict[int, ModuleView] = {}
        self._name_warm_patches()
        self._clear_glint()

    def _area_step(self) -> float | None:
        """The least step to a warm module, in kelvin; None without radiometry."""
        if not self._frame.radiometric:
            return None
        return self._settings.grading.area_k * max(self._irradiance_w_m2 or 1000, 750) / 1000

    def _name_warm_patches(self) -> None:
        found, around = self._found, self.around
        strength = warm_modules(
            around,
            self._frame.pixels,
            self._area_step(),
            found.levels_per_unit,
            found.limits.warm_module_levels,
        )
        both = (strength[around.first] > 0) & (strength[around.second] > 0)
        if strength.any():
            patches = groups(len(strength), around.first[both], around.second[both])
            for patch in np.unique(patches[strength > 0]):
                members = np.flatnonzero(patches == patch)
                members = members[self._look_like_modules(members)]
                if len(members) < self._settings.string_min_modules:
                    members = members[[self._is_even(index) for index in members.tolist()]]
                if len(members):
                    self._name_warm(members, float(strength[members].mean()))

    def _look_like_modules(self, members: Array) -> Array:
        """Warmth leaves a module's look as it was. A car in a painted bay has a look of its own."""
        around, views = self.around, self._found.modules
        cooler = np.setdiff1d(np.concatenate([around.beside(i) for i in members]), members)
        if not len(cooler):
            return np.ones(len(members), bool)
        glass_xy = widened(as_xy(self.corners[np.append(members, cooler)]), (0.8, 0.85))
        samples = sample_quadrilaterals(self._frame.pixels, glass_xy, (5, 8)).astype(float)
        ranked = np.sort(samples.reshape(len(samples), -1), axis=1)
        own, usual = np.split(ranked[:, -5] - ranked[:, 4], [len(members)])
        lifts = around.levels[members] - median(around.levels[cooler])
        is_faulty = np.array([views[index].anomalous for index in members])
        alike: Array = is_faulty | (own - usual.min() < _MOST_UNEVENNESS * lifts)
        return alike

    def _is_even(self, index: int) -> bool:
        """An open module is warm all over: nothing on it stands out more than it does itself."""
        view, beside = self._found.modules[index], self.around.beside(index)
        lift = view.level - self.around.levels[beside].min(initial=view.level)
        return bool(view.contrast < lift * self._found.levels_per_unit)

    def name_warm_rows(
        self, history: RowHistory, weight: float, to_chart: Array, was_in_string: Array
    ) -> RowNotes | None:
        """Add the faint strings. `was_in_string` is what earlier views said of each module."""
        if not (steps := RowSteps.of(self.around, self._frame.pixels)):
            return None
        self._name_patchwork_rows(steps)
        centre, limits = complex(*self._frame.size_wh) / 2, self._found.limits
        upwards = warp_point(to_chart, centre + steps.upwards) - warp_point(to_chart, centre)
        if not upwards:
            return None
        history.add(steps, upwards, weight)
        least_lift = limits.warm_row_levels / self._found.levels_per_unit
        if area_step := self._area_step():
            least_lift *= area_step / GradingSettings.model_fields["area_k"].default
        needs = RunLimits(self._settings.string_min_modules, least_lift, limits.warm_row_errors)
        is_lit = np.array([bool(view.under_glint) for view in self.detections.modules])
        unusual, row_scatter = history.unusual(steps, upwards)
        warmest = steps.warmest_stretches(unusual, needs.modules, _GLIMPSED_LIFT * least_lift)
        glimpses = {} if history.waiting_weight else self._glimpses(steps, warmest)
        is_bare = np.array([not view.under_weeds for view in self._found.modules])
        is_even = is_bare & np.array([not view.anomalous for view in self._found.modules])
        pairs = pairs_of(self.around, steps, is_even, upwards, least_lift, weight)
        # Glint's halo follows the aircraft along a row.
        is_dim = ~with_neighbours(is_lit, self.around.first, self.around.second)
        notes = RowNotes(pairs[is_dim[pairs["first"]] & is_dim[pairs["second"]]], glimpses)
        if row_scatter is not None and not warmest and not was_in_string.any():
            return notes
        # Weeds warm what they shade, so those steps say nothing of a string.
        unusual = np.where(is_bare[steps.lower] & is_bare[steps.upper], unusual, np.nan)
        for run in warm_runs(steps, unusual, row_scatter, was_in_string, is_lit, needs):
            members = run.members[~is_lit[run.members]].tolist()
            if self._is_overgrown(members):
                continue
            if len(members) < needs.modules:
                members = [i for i in members if not self.detections.modules[i].anomalous]
            if members:
                strength = max(1.0, run.deviations / needs.errors)
                self._slight.update(index for index in members if index not in self.warm_beside)
                self._name_warm(np.array(members), strength, is_string=True)
        return notes

    def _glimpses(self, steps: RowSteps, warmest: list[int]) -> dict[int, Glimpse]:
        glimpses, views = {}, self.detections.modules
        for index in warmest:
            if views[index].under_glint or views[index].under_weeds:
                continue
            healthy = np.array([not view.anomalous for view in views])
            healthy &= steps.rows != steps.rows[index]
            view = replace(views[index], class_name=WARM_MODULE)
            sighting = replace(self._of_module(view, index, 1.0, 0, healthy), in_string=True)
            glimpses[index] = Glimpse.of(sighting, view.level)
        return glimpses

    def _is_overgrown(self, members: list[int]) -> bool:
        """Weeds warm what they shade, so a string needs enough modules that are clear of them."""
        clear = sum(not self._found.modules[index].under_weeds for index in members)
        return clear < min(len(members), self._settings.string_min_modules)

    def _name_patchwork_rows(self, steps: RowSteps) -> None:
        """Hot cells all over module after module are one fault: a string under too much load."""
        first, second = self.around.first, self.around.second
        is_patchy = np.array(
            [
                view.anomalous
                and _is_widespread(view)
                and family_of(view.class_name) in _IN_STRINGS
                for view in self.detections.modules
            ]
        )
        linked = is_patchy[first] & is_patchy[second] & (steps.rows[first] == steps.rows[second])
        if linked.sum() + 1 >= (least := self._settings.string_min_modules):
            runs = groups(len(is_patchy), first[linked], second[linked])
            for run in np.flatnonzero(np.bincount(runs) >= least):
                self._name_warm(np.flatnonzero(runs == run), strength=2)

    def _name_warm(self, members: Array, strength: float, *, is_string: bool = False) -> None:
        """`strength` is in multiples of the least that counts."""
        views, points = self.detections.modules, centres(self.corners[members])
        is_long = len(members) >= self._settings.string_min_modules
        is_string |= is_long and not self._is_overgrown(members.tolist())
        score = warm_score(strength)
        for index, others in zip(
            members.tolist(), nearest(points, points, _STRING_LINKS + 1)[:, 1:], strict=True
        ):
            view = views[index]
            # In a string, a patchwork on module after module is the string's fault.
            if not view.anomalous or (is_string and _is_widespread(view)):
                is_shaded = view.under_weeds and not is_string
                views[index] = replace(
                    view,
                    class_name=VEGETATION if is_shaded else WARM_MODULE,
                    anomalous=True,
                    confidence=score,
                    anomaly_score=score,
                    fault_map=None,
                )
            self.warm_beside.setdefault(index, []).extend(members[others].tolist())
        if is_string:
            self._in_string.update(members.tolist())

    def _clear_glint(self) -> None:
        views = self.detections.modules
        for index, view in enumerate(views):
            if view.anomalous and self._is_glint(index):
                self._glints[index] = view
                views[index] = replace(
                    view,
                    class_name=self._found.healthy_class,
                    anomalous=False,
                    anomaly_score=0.0,
                    under_glint=True,
                )
        self.detections.hotspots = [h for h in self._found.hotspots if not self._is_reflected(h)]

    @cached_property
    def _glint_finder(self) -> GlintFinder | None:
        glass = np.concatenate([self.corners, as_corners(self._found.cut_outlines_xy)])
        if len(glass) < 3:
            return None
        return GlintFinder(self._frame.pixels, glass, self._found.levels_per_unit)

    def _is_glint(self, index: int) -> bool:
        view = self.detections.modules[index]
        if view.under_glint is not None:
            if view.class_name != WARM_MODULE and view.anomaly_score >= _PLAIN_PROBABILITY:
                return False  # the verdict network has told this fault from any glint around it
            # Glint lights a few modules together, so a lit one gives its neighbours away.
            in_string = index in self._in_string
            near = [index, *(self.warm_beside[index] if in_string else self.around.beside(index))]
            lit = sum(bool(self._found.modules[each].under_glint) for each in near)
            if lit > (len(near) / 2 if in_string else 0):
                return True
        finder = self._glint_finder
        return finder is not None and finder.is_glint(self.spots[index], view.peak - view.level)

    def _is_reflected(self, hotspot: Hotspot) -> bool:
        if hotspot.module_index is not None:
            return hotspot.module_index in self._glints
        centre, finder = complex(as_points(hotspot.polygon_xy).mean()), self._glint_finder
        return finder is not None and finder.is_glint(centre, hotspot.peak - hotspot.background)

    def sightings(self, weight: float, to_chart: Array) -> dict[int, Sighting]:
        """Of the modules that stand out, by their index."""
        views = self.detections.modules
        chosen = [
            index
            for index, view in enumerate(views)
            if view.anomalous or view.fault_map is not None or index in self._glints
        ]
        if not chosen:
            return {}
        placed = warp_points(to_chart, self.corners[chosen])
        short, long = sides(placed)
        spots = (warp_points(to_chart, self.spots[chosen]) - centres(placed)) / (abs(short) + 1e-9)
        healthy = np.array([not view.anomalous for view in views], bool)
        healthy[[*self._glints]] = False
        found = {}
        for index, spot, axis in zip(chosen, spots.tolist(), long.tolist(), strict=True):
            view = self._glints.get(index, views[index])
            if view.anomalous:
                sighting = self._of_module(view, index, weight, spot, healthy)
                sighting.kind = "glint" if index in self._glints else "fault"
            else:
                sighting = Sighting("faint", weight, view.contrast, spot)
            if view.fault_map is not None:
                spread = cv2.dilate(view.fault_map, _ONE_PLACE)
                sighting.fault_map = np.clip(spread, -SURE_LOG_ODDS, SURE_LOG_ODDS)
            sighting.axis = axis / (abs(axis) + 1e-9)
            found[index] = sighting
        return found

    def _of_module(
        self, view: ModuleView, index: int, weight: float, spot: complex, healthy: Array
    ) -> Sighting:
        reference = self.around.reference_level(index, healthy)
        whole = view.class_name == WARM_MODULE
        if reference is None and not whole:
            reference = view.level  # its own sound part
        sighting = self._fault(
            self.corners[index],
            weight,
            view.contrast,
            (view.level if whole else view.hot_level, view.peak, reference),
            is_module=True,
        )
        sighting.class_name, sighting.confidence = view.class_name, view.confidence
        sighting.probability = max(view.anomaly_score, view.confidence)
        sighting.spot = None if whole or _is_widespread(view) else spot
        sighting.in_string = whole and index in self._in_string
        if whole and view.under_weeds:
            sighting.quality *= _OVERGROWN_QUALITY
        sighting.is_slight = whole and index in self._slight
        return sighting

    def of_hotspot(self, hotspot: Hotspot, weight: float) -> Sighting:
        """For one on no whole module."""
        levels = hotspot.level, hotspot.peak, hotspot.background
        outline = as_points(hotspot.polygon_xy)
        sighting = self._fault(outline, weight, hotspot.contrast, levels, is_module=False)
        sighting.class_name, sighting.probability = hotspot.class_name, hotspot.confidence
        sighting.confidence = hotspot.confidence * hotspot.class_share
        return sighting

    def _fault(
        self,
        outline: Array,
        weight: float,
        contrast: float,
        levels: tuple[float, float, float | None],
        *,
        is_module: bool,
    ) -> Sighting:
        frame, (area, peak, reference) = self._frame, levels
        centre, place = complex(*frame.size_wh) / 2, centre_of(outline)
        size_px = float(abs(outline - place).sum()) / len(outline)
        centrality = 1 - 0.7 * abs(place - centre) / abs(centre)
        sighting = Sighting(
            "fault",
            weight,
            contrast,
            quality=size_px * centrality / max(self.edge_px, 2.5),
            source=frame.source,
            time=(frame.time or datetime.now().astimezone()).isoformat(timespec="seconds"),
            irradiance_w_m2=self._irradiance_w_m2,
            cutout=Cutout.of(frame, outline, self._found.levels_per_unit, is_module=is_module),
        )
        if frame.radiometric:
            sighting.max_c = peak
            if reference is not None:
                sighting.delta_t_k, sighting.peak_delta_t_k = area - reference, peak - reference
        if lat_lon := lat_lon_of(frame.pose):
            reach_m = max(height_m(frame.pose, self._settings) or 0, _HANDHELD_REACH_M)
            sighting.camera = (*lat_lon, reach_m + gps_error_m(frame.pose, self._settings))
        return sighting


def _is_widespread(view: ModuleView) -> bool:
    return view.hot_share > _WIDESPREAD or view.class_name in _SCATTERED_CLASSES
