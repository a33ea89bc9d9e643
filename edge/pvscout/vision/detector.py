"""One frame to its modules, their classes and their hotspots.

About one module in a hundred is faulty, so a classifier alone would fill the report with false
alarms. Each module is compared with its peers, and only those that stand out are judged.
"""

from dataclasses import replace

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import side_lengths
from pvscout.vision.crops import cut_crops
from pvscout.vision.detections import Detections, Hotspot, ModuleView
from pvscout.vision.faults.hotspots import find_hotspots, trace_hotspots
from pvscout.vision.faults.judge import (
    Judge,
    classifier_crops,
    count_spots,
    glint_log_odds,
    weeds_log_odds,
)
from pvscout.vision.faults.limits import FaultLimits
from pvscout.vision.faults.peers import Comparison, compare_with_peers
from pvscout.vision.faults.warm_areas import WarmAreas, hottest_pixel, measure_warm_areas
from pvscout.vision.networks.classifier import Classifier
from pvscout.vision.networks.preparation import CROP_SIZE_WH, stretch, stretch_finely, to_uint8
from pvscout.vision.networks.segmenter import Segmenter
from pvscout.vision.networks.verdict_network import VerdictNetwork
from pvscout.vision.outlines.search import LEAST_TABLE_MODULES, Segmentation, is_right_size, segment
from pvscout.vision.settings import VisionSettings

LEVELS_PER_KELVIN = 6.0
"""The gain at which temperatures are shown to the classifier, which learned from grey levels."""

_LEAST_SPAN_K = 4.0
_LEAST_SPAN_LEVELS = 40.0
_CLOSE_UP_LONG_PX = 90  # from here the U-Net sees a module's cells better than its crop shows them
_PLAIN_SPOT_LEVELS = 10 * LEVELS_PER_KELVIN  # no junction box is this hot
_LEAST_TRAINED_WIDTH_PX = 10
_DOUBTFUL_LOG_ODDS = 3.0  # a view this far short of a fault is kept, to be weighed with the others


def working_picture(frame: Frame) -> tuple[Array, float]:
    """The stretched frame that the U-Net sees, and the grey levels in one unit of the frame."""
    if frame.radiometric:
        return stretch(frame.pixels, _LEAST_SPAN_K)[0], LEVELS_PER_KELVIN
    grey, gain = stretch(frame.pixels, _LEAST_SPAN_LEVELS)
    return grey, 1.0 if frame.pixels.dtype == np.uint8 else gain


def working_levels(frame: Frame) -> Array:
    """`working_picture` as float32, neither rounded nor clipped."""
    return stretch_finely(frame.pixels, _LEAST_SPAN_K if frame.radiometric else _LEAST_SPAN_LEVELS)


def crop_levels(frame: Frame) -> Array:
    """A picture of one module, in the grey levels that a classifier takes."""
    if frame.pixels.dtype == np.uint8:
        return frame.pixels
    levels = frame.pixels * working_picture(frame)[1]
    centred: Array = np.clip(levels - float(np.median(levels)) + 128, 0, 255)
    return centred


class Detector:
    """Keeps nothing between frames. Not thread-safe: give each thread its own."""

    def __init__(self, settings: VisionSettings | None = None, threads: int = 1) -> None:
        self._settings = settings = settings or VisionSettings()
        self.segmenter = Segmenter(settings.model, threads, settings.delegate)
        self.classifier = Classifier(
            settings.model, threads, settings.delegate, mirrored_views=False
        )
        self.verdict_network = network = VerdictNetwork(settings.model, threads, settings.delegate)
        self.limits = FaultLimits.read(network.part.output.get("limits", {}), network.folder)
        self._judge = Judge(self.classifier, self.limits)

    def detect(self, frame: Frame, steps_before: int = 0) -> Detections:
        """`steps_before` is an earlier frame's `enlargement_steps`, which spares a search."""
        levels = working_levels(frame)
        found = segment(
            self.segmenter, levels, steps_before, is_video=frame.stream_index is not None
        )
        whole_xy = found.outlines.whole_xy
        seen = None
        if len(whole_xy):
            seen = compare_with_peers(frame.pixels, whole_xy, found.nearly_whole())
        detections = Detections(
            to_uint8(levels),
            self._levels_per_unit(frame, seen),
            cut_outlines_xy=list(found.outlines.cut_xy),
            outlined_share=found.coverage.outlined_share,
            missed_xy=found.coverage.missed_xy,
            healthy_class=self._judge.healthy_class,
            limits=self.limits,
            enlargement_steps=found.enlargement_steps if is_right_size(found) else 0,
        )
        hotspots = self._hotspots(frame, detections, found)
        if seen is None:
            detections.hotspots = hotspots
            return detections
        views, warm = self._judged(frame, detections, found, seen, hotspots)
        detections.modules = views[: len(whole_xy)]
        is_close_up = len(whole_xy) < LEAST_TABLE_MODULES
        detections.hotspots = _on_faults(views, warm, detections, hotspots, is_close_up)
        return detections

    def _levels_per_unit(self, frame: Frame, seen: Comparison | None) -> float:
        """Raw counts get their gain from the modules, so that the ground has no say in it."""
        if frame.radiometric or frame.pixels.dtype == np.uint8:
            return LEVELS_PER_KELVIN if frame.radiometric else 1.0
        if seen is None:
            return working_picture(frame)[1]
        return LEVELS_PER_KELVIN * self.limits.scatter_k / float(np.median(seen.scatters))

    def _hotspots(self, frame: Frame, detections: Detections, found: Segmentation) -> list[Hotspot]:
        """The U-Net's own, which only a near view shows well."""
        whole_xy, hot = found.outlines.whole_xy, cv2.extractChannel(found.maps, 2)
        is_near = len(whole_xy) < LEAST_TABLE_MODULES or _is_near(whole_xy).any()
        if self._settings.hotspots == "unet" and not (is_near and hot.max() > 127):
            return []
        interior: Array = cv2.extractChannel(found.maps, 0)
        if found.is_mostly_module:
            # Around great heat the network often sees a border, which is module all the same.
            is_hot = cv2.dilate(hot, np.ones((7, 7), np.uint8)) > 127
            interior = np.where(is_hot, found.surface, interior)
        interior = cv2.resize(interior, frame.size_wh)
        if self._settings.hotspots == "saliency":
            from pvscout.vision.classical.saliency import frame_saliency

            salient = frame_saliency(frame.pixels, detections.levels_per_unit, interior > 127)
            hot = salient.astype(np.uint8) * np.uint8(255)
        else:
            hot = cv2.resize(hot, frame.size_wh)
        if frame.overlay is not None:
            hot[frame.overlay] = 0
        gain, limits = detections.levels_per_unit, self.limits
        hotspots = find_hotspots(
            frame.pixels, gain, hot, interior, found.outlines, limits.hotspot_confidence
        )
        least = limits.hotspot_levels / self._settings.sensitivity
        return [hotspot for hotspot in hotspots if hotspot.contrast >= least]

    def _judged(
        self,
        frame: Frame,
        detections: Detections,
        found: Segmentation,
        seen: Comparison,
        hotspots: list[Hotspot],
    ) -> tuple[list[ModuleView], WarmAreas]:
        """A view for each of `seen`, the slightly cut modules included."""
        judge, gain = self._judge, detections.levels_per_unit
        whole_xy = found.outlines.whole_xy
        is_close_up = len(whole_xy) < LEAST_TABLE_MODULES
        seen_hot = _seen_hot(whole_xy, hotspots)
        keen = replace(seen, scatters=seen.scatters / np.float32(self._settings.sensitivity))
        suspects = self._suspects(frame, keen, seen_hot)
        logits = self.verdict_network.logits(
            keen.network_inputs(suspects, frame.pixels, found.surface)
        )
        under_glint = suspects[glint_log_odds(logits) > self.limits.glint_log_odds]
        under_weeds = suspects[weeds_log_odds(logits) > self.limits.weeds_log_odds]

        is_asked = judge.may_be_faulty(logits, _DOUBTFUL_LOG_ODDS) | np.isin(suspects, [*seen_hot])
        is_asked &= judge.is_fault.any()
        asked, logits = suspects[is_asked], logits[is_asked]
        size_wh, own_gain = self.classifier.size_wh, gain if is_close_up else None
        # A view that is no fault whatever the classifier says needs no class.
        is_named = judge.may_be_faulty(logits, 0) | np.isin(asked, [*seen_hot])
        probabilities = np.tile(judge.undecided, (len(asked), 1))
        probabilities[is_named] = self.classifier.probabilities(
            classifier_crops(seen, asked[is_named], frame.pixels, size_wh, own_gain)
        )
        maps = judge.fault_maps(logits, probabilities)
        is_tiny = side_lengths(seen.corners_xy[asked]).min(axis=1) < _LEAST_TRAINED_WIDTH_PX
        maps[is_tiny] -= self.limits.tiny_module_log_odds
        warm = measure_warm_areas(seen, asked, maps)
        views = _healthy_views(seen, warm, gain, judge.healthy_class)
        for index in under_glint:
            views[index].under_glint = True
        for index in under_weeds:
            views[index].under_weeds = True
        for number, index in enumerate(asked.tolist()):
            view, highest = views[index], float(maps[number].max())
            view.anomaly_score = float(1 / (1 + np.exp(-highest)))
            if seen_hot.get(index, 0) > view.anomaly_score:
                view.anomaly_score = seen_hot[index]
            elif highest > -_DOUBTFUL_LOG_ODDS:
                view.fault_map = maps[number]
            view.anomalous, view.confidence = view.anomaly_score > 0.5, 1 - view.anomaly_score
            if view.anomalous:
                view.peak = max(
                    view.peak, hottest_pixel(frame.pixels, view.corners_xy, view.hot_xy)
                )
                name = judge.name(
                    logits[number],
                    probabilities[number],
                    spots=count_spots(warm.masks[index]),
                    is_close_up=is_close_up,
                )
                view.class_name, view.confidence = name.class_name, view.anomaly_score * name.share
        for hotspot in hotspots:
            if hotspot.module_index is not None:
                # The crop is resampled, which flattens the peak.
                view = views[hotspot.module_index]
                view.peak = max(view.peak, hotspot.peak)
        return views, warm

    def _suspects(self, frame: Frame, seen: Comparison, seen_hot: dict[int, float]) -> Array:
        is_suspect = seen.suspicion * self._settings.sensitivity >= self.limits.suspect_scatters
        interest = self.verdict_network.interest(seen.glances(np.flatnonzero(is_suspect)))
        is_suspect[is_suspect.copy()] = interest >= self.limits.screen_log_odds
        is_suspect[[*seen_hot]] = True
        suspects = np.flatnonzero(is_suspect)
        if frame.overlay is None:
            return suspects
        covered = cut_crops(frame.overlay.view(np.uint8), seen.corners_xy[suspects], CROP_SIZE_WH)
        clear: Array = suspects[~covered.any(axis=(1, 2))]
        return clear


def _healthy_views(
    seen: Comparison, warm: WarmAreas, levels_per_unit: float, healthy_class: str
) -> list[ModuleView]:
    contrasts, shares = warm.contrasts * levels_per_unit, warm.masks.mean(axis=(1, 2))
    columns = (seen.levels, warm.peaks, warm.means, contrasts, shares, warm.places_xy)
    return [
        ModuleView(
            corners, level, peak, hot, contrast, share, (x, y), healthy_class, under_glint=False
        )
        for corners, level, peak, hot, contrast, share, (x, y) in zip(
            seen.corners_xy, *(column.tolist() for column in columns), strict=True
        )
    ]


def _is_near(corners_xy: Array) -> Array:
    return np.asarray(side_lengths(corners_xy)[:, 1] >= _CLOSE_UP_LONG_PX)


def _seen_hot(whole_xy: Array, hotspots: list[Hotspot]) -> dict[int, float]:
    """The U-Net's confidence, by module, where it sees a spot better than the crop shows it."""
    if len(whole_xy) >= LEAST_TABLE_MODULES:
        # Here the peers tell a fault from a junction box, but a crop averages a small spot away.
        hotspots = [hotspot for hotspot in hotspots if hotspot.contrast >= _PLAIN_SPOT_LEVELS]
    if not hotspots:
        return {}
    is_near = _is_near(whole_xy)
    return {
        hotspot.module_index: hotspot.confidence
        for hotspot in sorted(hotspots, key=lambda hotspot: hotspot.confidence)
        if hotspot.module_index is not None and is_near[hotspot.module_index]
    }


def _on_faults(
    views: list[ModuleView],
    warm: WarmAreas,
    detections: Detections,
    found: list[Hotspot],
    is_close_up: bool,
) -> list[Hotspot]:
    """The hotspots of faulty modules. Among tables, one on a cut module needs a verdict too."""
    gain, whole = detections.levels_per_unit, len(detections.modules)
    hotspots = [
        hotspot
        for hotspot in found
        if (is_close_up if hotspot.module_index is None else views[hotspot.module_index].anomalous)
    ]
    marked = {hotspot.module_index for hotspot in hotspots}
    for index, view in enumerate(views):
        if not view.anomalous or index in marked:
            continue
        sound = replace(view, level=float(warm.sound_levels[index]))
        if index < whole:
            hotspots += trace_hotspots(sound, index, warm.excess[index] * gain, gain)
        elif not is_close_up:
            traced = trace_hotspots(sound, None, warm.excess[index] * gain, gain, largest_share=1)
            hotspots += sorted(traced, key=lambda hotspot: -hotspot.contrast)[:1]
    return hotspots
