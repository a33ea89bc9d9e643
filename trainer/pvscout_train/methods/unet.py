"""`unet`: the shipped segmenter.

It learns from composed scenes and from labelled frames. Given a data root with the public sets, it
also trains in rounds, and each round's model labels the real frames for the next.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from pvscout.capture.files import read_frame
from pvscout.common.errors import SettingsError
from pvscout.models.manifest import MANIFEST_NAME, Credit, ModelPart, find_part, write_part
from pvscout.vision.networks.preparation import CROP_SIZE_WH, to_uint8
from pvscout.vision.networks.segmenter import CORE_MAP_NAME, MAP_NAMES, PREPARATION, Segmenter
from pvscout_train.datasets.crops import load_crops
from pvscout_train.datasets.frames import LabelledFrame, load_labelled_frames
from pvscout_train.datasets.public import (
    HOTSPOT_BOXES,
    NO_MODULES,
    PLANT_INDIA,
    RAPTOR_MODULES,
    RIG_CLOSEUPS,
    no_module_pictures,
)
from pvscout_train.networks.export import export_int8, load_weights, save_weights
from pvscout_train.networks.loop import Schedule, fit, prepare_tensorflow
from pvscout_train.networks.unet import build_unet, segmentation_loss, with_four_maps
from pvscout_train.options import TrainOptions
from pvscout_train.scenes import real, self_labelling
from pvscout_train.scenes.batches import SCENE_SIZE, MakeScene, ScenePool, make_batch
from pvscout_train.scenes.compose import Scene, compose_in_kelvin, compose_scene, photographed
from pvscout_train.scenes.ground import PHOTO_CREDIT, load_photos
from pvscout_train.scenes.lookalikes import with_painted_bays
from pvscout_train.scenes.modules import Textures

MODEL_FILE = "segmenter.tflite"
WEIGHTS_FILE = "segmenter.weights.npz"
_BATCH = 12
_STEPS = 26000
_FINE_TUNING_STEPS = 2000
_ROUND_SHARES = (0.23, 0.29, 0.48)
_STEPS_PER_SCENE = 1.1
_MOST_FRAMES = 400
_SCORED_SCENES = 100
_TABLE = 20  # modules
_PAINTED_BAYS = 0.2  # of the real frames without modules
_REPEATS = 4  # of the frames that teach the most


@dataclass
class _Data:
    labelled: list[LabelledFrame] = field(default_factory=list)
    unlabelled: list[Path] = field(default_factory=list)
    without_modules: list[real.RealFrame] = field(default_factory=list)
    textures: Textures | None = None
    scoring_textures: Textures | None = None
    credits: list[Credit] = field(default_factory=lambda: [PHOTO_CREDIT])


def train(options: TrainOptions) -> None:
    if options.parameters:
        raise SettingsError(f"--set {next(iter(options.parameters))}: unet has no such setting")
    data = _load(options)
    prepare_tensorflow(options.seed)
    training = [frame for frame in data.labelled if frame.split == "train"]
    steps = options.steps or (_FINE_TUNING_STEPS if options.init else _STEPS)
    if options.epochs and not options.steps:
        steps = options.epochs * max(1, -(-len(training) // (_BATCH // 2)))
    shares = _ROUND_SHARES if data.unlabelled and not options.init else (1.0,)
    start = options.init
    if start is not None:
        earlier = find_part(start, "segmenter")[1].training_data
        data.credits += [credit for credit in earlier if credit not in data.credits]
    for number, share in enumerate(shares, 1):
        is_last = number == len(shares)
        out = options.out if is_last else options.out / "checkpoints" / f"unet-round-{number}"
        if is_last or not (options.resume and (out / MANIFEST_NAME).exists()):
            schedule = Schedule(
                steps=max(1, round(steps * share)),
                learning_rate=1e-3 if options.init else 4e-3,
                weight_decay=0.02,
                seed=options.seed + number,
                checkpoint=options.out / "checkpoints" / f"unet-{number}.npz",
                resume=options.resume,
            )
            part = _train_round(data, _spread(training, options), start, schedule, out)
        start = out
    part.training = {"seed": options.seed, "steps": steps, "rounds": len(shares)}
    part.scores = _scores(Segmenter(options.out), data)
    write_part(options.out, "segmenter", part, [WEIGHTS_FILE])


def _load(options: TrainOptions) -> _Data:
    """Of a data root, only the sets that may be trained on; any other folder holds labels."""
    root, data = options.data, _Data()
    if not (root / RAPTOR_MODULES.name).is_dir():
        data.labelled = load_labelled_frames(root, options.seed)
    else:
        crops = load_crops(root / RAPTOR_MODULES.name, CROP_SIZE_WH, options.seed)
        data.textures = Textures(crops.split("train"))
        data.scoring_textures = Textures(crops.split("val"))
        data.credits += crops.credits
        if (root / HOTSPOT_BOXES.name).is_dir():
            data.labelled = load_labelled_frames(root / HOTSPOT_BOXES.name, options.seed)
        for public in (PLANT_INDIA, RIG_CLOSEUPS):
            files = sorted((root / public.name).rglob("*"))
            pictures = [path for path in files if path.suffix.lower() == ".jpg"]
            data.unlabelled += pictures[: options.max_samples]
            data.credits += [public.credit] if pictures else []
        pictures = no_module_pictures(root, training=True)
        pictures = pictures[:: len(pictures) // (options.max_samples or _MOST_FRAMES) + 1]
        data.without_modules = [real.without_modules(read_frame(path)) for path in pictures]
        data.credits += [NO_MODULES.credit] if pictures else []
    for frame in data.labelled:
        if frame.credit not in data.credits:
            data.credits.append(frame.credit)
    return data


def _spread(frames: list[LabelledFrame], options: TrainOptions) -> list[LabelledFrame]:
    """As many different scenes as fit, before any second copy of one."""
    seen: Counter[int] = Counter()
    ranked: list[tuple[int, int, int]] = []
    for index in np.random.default_rng(options.seed).permutation(len(frames)):
        seen[frames[index].group] += 1
        ranked.append((seen[frames[index].group], len(ranked), index))
    has_outlines = any(frame.modules_labelled for frame in frames)
    most = options.max_samples or (None if has_outlines else _MOST_FRAMES)
    return [frames[index] for *_, index in sorted(ranked)[:most]]


def _train_round(
    data: _Data, labelled: list[LabelledFrame], start: Path | None, schedule: Schedule, out: Path
) -> ModelPart:
    model = build_unet()
    if start is not None:
        load_weights(model, find_part(start, "segmenter")[0] / WEIGHTS_FILE, adapt=with_four_maps)
    # Real ground, roofs and yards also serve as the composed tables' ground.
    photos = load_photos() + [to_uint8(frame.grey) for frame in data.without_modules[::5]]
    scene_count = round(schedule.steps / _STEPS_PER_SCENE) + _BATCH
    composed = ScenePool(
        lambda rng: compose_in_kelvin(rng, SCENE_SIZE, data.textures, photos),
        scene_count,
        schedule.seed,
    )
    real_sources = _real_sources(data, labelled, start, scene_count // 5 + 1, schedule.seed)
    sources = real_sources + [lambda rng: photographed(rng, composed(rng))] * (
        _BATCH - len(real_sources)
    )
    fit(model, lambda rng: make_batch(rng, sources), segmentation_loss, schedule, lambda: "")
    calibration = make_batch(np.random.default_rng(schedule.seed), sources * min(16, scene_count))
    export_int8(model, calibration[0], out / MODEL_FILE)
    save_weights(model, out / WEIGHTS_FILE)
    part = ModelPart(
        method="unet",
        file=MODEL_FILE,
        classes=[*MAP_NAMES, CORE_MAP_NAME],
        input={"preparation": PREPARATION},
        output={"stride": 2},
        training_data=data.credits,
    )
    write_part(out, "segmenter", part, [WEIGHTS_FILE])
    return part


def _real_sources(
    data: _Data, labelled: list[LabelledFrame], teacher: Path | None, pool_size: int, seed: int
) -> list[MakeScene]:
    """One entry for each place in a batch that a real frame takes."""
    segmenter = Segmenter(teacher) if teacher else None
    console = Console(stderr=True)
    frames = []
    for labels in track(labelled, "reading frames", console=console):
        frame = real.from_labels(labels)
        if segmenter and not labels.modules_labelled:
            frame = self_labelling.with_model_outlines(
                frame, segmenter, labels.path if labels.credit == HOTSPOT_BOXES.credit else None
            )
        frames.append(frame)
    measured = [
        self_labelling.from_temperatures(read_frame(path), segmenter, path)
        for path in track(data.unlabelled, "labelling frames", console=console)
        if segmenter
    ]

    def pool(frames: list[real.RealFrame], painted_share: float = 0) -> MakeScene:
        def make(rng: np.random.Generator) -> Scene:
            scene = real.cut_scene(rng, frames[rng.integers(len(frames))], SCENE_SIZE)
            is_painted = rng.random() < painted_share
            return replace(scene, grey=with_painted_bays(rng, scene.grey)) if is_painted else scene

        scenes = ScenePool(make, pool_size, seed)
        return lambda rng: real.degraded(rng, scenes(rng))

    if any(labels.modules_labelled for labels in labelled):
        groups = [(frames + measured, _BATCH // 2)]
    else:
        near, far = (
            [frame for frame in frames + measured if (len(frame.modules_xy) >= _TABLE) == is_far]
            for is_far in (False, True)
        )
        # The few radiometric frames of tables are the only real ones that are raw.
        far += [frame for frame in measured if len(frame.modules_xy) >= _TABLE] * _REPEATS
        # Before the first round has outlined them, boxed frames teach hotspots alone.
        groups = [(near, 2 if teacher else 1), (far, 1)]
    negatives = data.without_modules
    if segmenter:
        negatives = [self_labelling.with_mistakes(frame, segmenter) for frame in negatives]
        worst = sorted(negatives, key=lambda frame: -len(frame.mistaken))
        negatives += worst[: len(worst) // 4] * _REPEATS
    sources = [source for group, count in groups if group for source in [pool(group)] * count]
    return [*sources, pool(negatives, _PAINTED_BAYS)] if negatives else sources


def _scores(segmenter: Segmenter, data: _Data) -> dict[str, float | int | str | None]:
    """Dice of the exported file, on held-out labelled frames and on new composed scenes."""
    held_out = [frame for frame in data.labelled if frame.split != "train"][:_MOST_FRAMES]
    photos, rng = load_photos(), np.random.default_rng(2**31)
    sets = {
        "held_out": [real.whole_scene(real.from_labels(frame)) for frame in held_out],
        "composed": [
            compose_scene(rng, SCENE_SIZE, data.scoring_textures, photos)
            for _ in range(_SCORED_SCENES)
        ],
    }
    scores: dict[str, float | int | str | None] = {"held_out_frames": len(held_out)}
    for name, scenes in sets.items():
        overlap, total = np.zeros((2, len(MAP_NAMES)))
        for scene in scenes:
            height, width = scene.targets.shape[:2]
            known = True if scene.known is None else scene.known[..., :3] > 127
            found = (segmenter.coarse_maps(scene.grey)[:height, :width] > 127) & known
            wanted = (scene.targets[..., :3] > 127) & known
            overlap += 2 * (found & wanted).sum(axis=(0, 1))
            total += found.sum(axis=(0, 1)) + wanted.sum(axis=(0, 1))
        has_outlines = name == "composed" or any(frame.modules_labelled for frame in held_out)
        for map_name, both, either in zip(MAP_NAMES, overlap, total, strict=True):
            if either and (has_outlines or map_name == "hotspot"):
                scores[f"{name}_{map_name}_dice"] = round(float(both / either), 4)
    return scores
