"""What the table's grid implies: truer outlines, and modules where no blob fits.

A badly damaged module often breaks into pieces on the map, and a faint border joins two. Those
are the modules that matter most, so their neighbours propose an outline for them.
"""

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import areas, centres, centroids, side_lengths
from pvscout.vision.crops import corner_weights, mean_over, on_map, sample_quadrilaterals
from pvscout.vision.neighbours import nearest
from pvscout.vision.outlines.blobs import core_contrast
from pvscout.vision.outlines.coverage import drawn

_LEAST_MODULES = 4
_LEAST_SURFACE = 0.45
_SURFACE_FOR_ONE_VOTE = 0.88
_MOST_TAKEN = 0.1
_ROUNDS = 2
_ROUNDS_WITH_CORES = 5
_LEAST_CORE_CONTRAST = 0.1  # raising it fills fewer gaps in blurred tables
_CORE_CONTRAST_FOR_ONE_VOTE = 0.2
_STRIP_STEPS, _LEAST_STRIP_STEPS = 12, 4  # over half a module's length
_MOST_OVERHANG_PX = 1.0
_LEAST_SEEN_SHARE = 0.65  # of a cut module; lowering it judges modules of which less is seen
_SHAPE_PEERS = 5
_JOINED_AREA = 1.4
_MOST_DISAGREEMENT, _MOST_CORRECTION = 0.12, 0.6  # in short sides


def straighten(whole_xy: Array) -> Array:
    """Give each module the shape that its nearest neighbours agree on.

    A corner strays where the ground is as warm as the module, and brings ground into the crop.
    Two modules drawn as one are dropped, which leaves their places to `fill_gaps`.
    """
    if len(whole_xy) < 2 * _SHAPE_PEERS:
        return whole_xy
    points = centres(whole_xy)
    peers = nearest(points, points, _SHAPE_PEERS)
    shapes = (whole_xy - centroids(whole_xy)[:, None]).take(peers, axis=0)
    usual = np.sort(shapes, axis=1)[:, _SHAPE_PEERS // 2]
    deviations = np.abs(shapes - usual[:, None]).reshape(len(shapes), _SHAPE_PEERS, -1).max(axis=2)
    # Placed by the two middle corners, so that a stray one has no say.
    straight = usual + centroids(np.sort(whole_xy - usual, axis=1)[:, 1:3])[:, None]
    short = side_lengths(usual)[:, 0]
    agreed = np.sort(deviations, axis=1)[:, _SHAPE_PEERS // 2] < 1 + _MOST_DISAGREEMENT * short
    is_joined = agreed & (areas(whole_xy) > _JOINED_AREA * areas(usual))
    agreed &= np.abs(straight - whole_xy).max(axis=(1, 2)) < _MOST_CORRECTION * short
    kept: Array = np.where(agreed[:, None, None], straight, whole_xy)[~is_joined]
    return kept


def fill_gaps(
    whole_xy: Array,
    cut_xy: Array,
    surface: Array,
    size_wh: tuple[int, int],
    cores: Array | None = None,
) -> Array:
    """`whole_xy` and the modules added to it. `surface` is a uint8 map of module, at any size.

    With `cores`, a map of the same size, each proposal must also show a module's core.
    """
    if len(whole_xy) < _LEAST_MODULES:
        return whole_xy
    to_map = np.float32(surface.shape[1] / size_wh[0])
    taken = drawn(np.concatenate([whole_xy, cut_xy]), surface.shape, float(to_map))
    proposers, middle = whole_xy, (np.array(size_wh) - 1) / 2
    for round_number in range(_ROUNDS if cores is None else _ROUNDS_WITH_CORES):
        steps = proposers + proposers[:, [1, 2, 3, 0]] - 2 * centroids(proposers)[:, None]
        proposals = (proposers[:, None] + steps[:, :, None]).reshape(-1, 4, 2)
        in_view = (np.abs(proposals - middle) <= middle + _MOST_OVERHANG_PX).all(axis=(1, 2))
        proposals = proposals[in_view]
        proposals = proposals[mean_over(taken, on_map(proposals, to_map)) <= _MOST_TAKEN]
        support = mean_over(surface, on_map(proposals, to_map))
        proposals, support = (each[support >= _LEAST_SURFACE] for each in (proposals, support))
        if cores is None:
            proposers = _agreed(proposals, support, support >= _SURFACE_FOR_ONE_VOTE)
        else:
            proposals = _centred_on_cores(proposals, cores, to_map)
            contrast = core_contrast(cores, on_map(proposals, to_map))
            # Damage can hide a module's core, so a hole among outlined modules needs none.
            likely = contrast >= (_LEAST_CORE_CONTRAST if round_number else -_LEAST_CORE_CONTRAST)
            enough = contrast >= _CORE_CONTRAST_FOR_ONE_VOTE
            proposers = _agreed(proposals[likely], contrast[likely], enough[likely])
        if not len(proposers):
            break
        taken |= drawn(proposers, surface.shape, float(to_map))
        whole_xy = np.concatenate([whole_xy, proposers])
    return whole_xy


def reach_table_edge(whole_xy: Array, cut_xy: Array, surface: Array, to_map: float) -> Array:
    """Lengthen the outlines that stop at a rail or a warm band, short of their table's edge."""
    lengthened, taken = whole_xy.copy(), None
    for end, other in (([0, 1], [3, 2]), ([3, 2], [0, 1])):
        outwards = whole_xy[:, end] - whole_xy[:, other]
        strips = np.concatenate([whole_xy[:, end], (whole_xy[:, end] + outwards / 2)[:, ::-1]], 1)
        strips = on_map(strips, to_map)
        in_view = ((strips >= 0) & (strips < surface.shape[::-1])).all(axis=(1, 2))
        is_module = sample_quadrilaterals(surface, strips, (3, _STRIP_STEPS)).min(axis=2) > 127
        # The first step that is ground; none is if a whole module lies beyond.
        steps = is_module.argmin(axis=1)
        steps *= in_view & (steps >= _LEAST_STRIP_STEPS)
        if not steps.any():
            continue
        if taken is None:
            taken = drawn(np.concatenate([whole_xy, cut_xy]), surface.shape, to_map)
        steps *= ~sample_quadrilaterals(taken, strips, (3, _STRIP_STEPS))[:, 1:, 1].any(axis=1)
        lengthened[:, end] += outwards * (steps / (2 * _STRIP_STEPS))[:, None, None]
    return lengthened


def complete_cut_modules(whole_xy: Array, cut_xy: Array, size_wh: Array) -> Array:
    """Give each cut module that is mostly in view the shape of the nearest whole one."""
    if not len(whole_xy) or not len(cut_xy):
        return cut_xy[:0]
    like_xy = whole_xy[nearest(centres(cut_xy), centres(whole_xy), 1)[:, 0]]
    seen_share = areas(cut_xy) / areas(like_xy)
    is_most = (seen_share > _LEAST_SEEN_SHARE) & (seen_share < _JOINED_AREA)
    cut_xy, like_xy = cut_xy[is_most], like_xy[is_most]
    shapes = like_xy - centroids(like_xy)[:, None]
    # Each corner of the shape beside the cut outline's corner in the same direction.
    directions = cut_xy - centroids(cut_xy)[:, None]
    turns = np.stack([np.roll(directions, -turn, axis=1) for turn in range(4)], axis=1)
    turn = np.abs(turns - shapes[:, None]).sum(axis=(2, 3)).argmin(axis=1)
    seen_xy = turns[np.arange(len(turn)), turn] + centroids(cut_xy)[:, None]
    # The two corners furthest inside the frame are real ones.
    inside = np.minimum(seen_xy, size_wh - seen_xy).min(axis=2)
    real = np.argsort(-inside, axis=1)[:, :2, None]
    middles = np.take_along_axis(seen_xy - shapes, real, axis=1).mean(axis=1, keepdims=True)
    completed: Array = (shapes + middles).astype(np.float32)
    return completed


def _centred_on_cores(proposals_xy: Array, cores: Array, to_map: np.float32) -> Array:
    """Shift each proposal toward the core in it, so that errors do not add up along a row."""
    size_wh = (6, 8)
    samples = sample_quadrilaterals(cores, on_map(proposals_xy, to_map), size_wh)
    weights = samples.reshape(len(samples), size_wh[0] * size_wh[1]) + np.float32(8)
    blend = (weights / weights.sum(axis=1, keepdims=True)) @ corner_weights(size_wh).T - 0.25
    shifted: Array = proposals_xy + blend[:, None] @ proposals_xy
    return shifted


def _agreed(proposals_xy: Array, support: Array, is_enough_alone: Array) -> Array:
    """One outline for each place, the mean of the proposals for it."""
    centres_xy, short_sides = proposals_xy.mean(axis=1), side_lengths(proposals_xy)[:, 0]
    is_open, agreed = np.ones(len(centres_xy), bool), []
    for index in np.argsort(-support):
        if not is_open[index]:
            continue
        corner_offsets = np.linalg.norm(proposals_xy - proposals_xy[index], axis=2).max(axis=1)
        votes = is_open & (corner_offsets < 0.5 * short_sides[index])
        if votes.sum() >= 2 or is_enough_alone[index]:
            agreed.append(proposals_xy[votes].mean(axis=0))
            is_open &= (
                np.linalg.norm(centres_xy - centres_xy[index], axis=1) > 0.8 * short_sides[index]
            )
    return np.array(agreed, np.float32).reshape(-1, 4, 2)
