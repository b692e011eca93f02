"""Generated cases of the sizes in section 2.8 of the dissertation."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse

from planning.formats.patients.phantom import Body, Points, ellipsoid, pencil_beams
from planning.model.patient.geometry import grid_points
from planning.model.values import Vector
from planning.static import Case, Physics, VoxelGrid

Shapes = dict[str, tuple[tuple[float, float, float], tuple[float, float, float]]]

# Centres and radii in mm. Where two overlap, the voxel goes to the earlier.
HEAD_AND_NECK: Shapes = {
    "Spinal cord": ((0, 38, -25), (12.5, 12.5, 120)),
    "PTV": ((4, 1.7, -5), (34, 28, 38)),
    "Left nodes": ((44, 18, -48), (16, 19, 31)),
    "Right nodes": ((-42, 18, -48), (16, 19, 31)),
    "Brainstem": ((0, 18, 68), (11, 11, 26)),
    "Left parotid": ((62, 5, 12), (13, 18, 24)),
    "Right parotid": ((-62, 5, 12), (13, 18, 24)),
    "Left cochlea": ((38, 14, 46), (6, 6, 6)),
    "Right cochlea": ((-38, 14, 46), (6, 6, 6)),
    "Left eye": ((30, -72, 70), (12, 12, 12)),
    "Right eye": ((-30, -72, 70), (12, 12, 12)),
    "Larynx": ((0, -30, -62), (17, 17, 22)),
    "Oral cavity": ((0, -55, 0), (26, 26, 20)),
    "Mandible": ((0, -52, -24), (48, 38, 10)),
    "Brain": ((0, 8, 92), (68, 82, 52)),
    "Oesophagus": ((0, 8, -90), (9, 8, 30)),
}
PELVIS: Shapes = {
    "Urethra": ((0, -2, 0), (3.5, 3.5, 34)),
    "Prostate": ((0, 0, 0), (34, 29, 33)),
    "Bladder": ((0, -30, 36), (38, 33, 30)),
    "Rectum": ((0, 44, 0), (18, 17, 58)),
    "Left femoral head": ((92, 6, 8), (24, 24, 24)),
    "Right femoral head": ((-92, 6, 8), (24, 24, 24)),
}
LEAF_LEAKAGE = 0.02
# With this and the PTV's place, the last experiment of 2.8.1 costs the PTV about 3 Gy, as there.
MAX_APERTURE_WEIGHT = 35.0
TABLE_2_1 = {
    "Prostate": ["Dmean >= 75.6 Gy"],
    "Urethra": ["Dmean < 52.5 Gy"],
    "Bladder": ["D85 < 80 Gy", "D75 < 75 Gy", "D65 < 70 Gy", "D50 < 65 Gy"],
    "Rectum": ["D90 < 75 Gy", "D85 < 70 Gy", "D50 < 65 Gy"],
    "Left femoral head": ["D95 < 50 Gy"],
    "Right femoral head": ["D95 < 50 Gy"],
    "Body": ["Dmean < 52.5 Gy"],
}


def head_and_neck(voxels: int = 270_000, seed: int = 0) -> Case:
    """Section 2.8.1: 360 apertures in four arcs, 17 structures, and no goals yet."""
    body = Body(half_width=85, half_depth=100)
    points = _filling(body, half_length=105, count=voxels)
    labels = _labels(points, HEAD_AND_NECK)
    doses = {"PTV": 66, "Left nodes": 60, "Right nodes": 60}
    target = np.isin(labels, list(doses))
    random = np.random.default_rng(seed)
    angles = [4.0 * step + arc for arc in range(4) for step in range(90)]
    columns = [_aperture(*body.seen_from(angle, points), target, random) for angle in angles]
    physics = Physics(
        sparse.hstack(columns, format="csc").tocsr(), labels, max_weight=MAX_APERTURE_WEIGHT
    )
    records = [{"name": name, "dose": doses.get(name)} for name in [*HEAD_AND_NECK, "Body"]]
    return Case(physics=physics, prescription=records, name="Generated head and neck")


def prostate(voxels: int = 74_453, beamlets: int = 10_000) -> Case:
    """Section 2.8.2: seven beams, organs sampled more finely than the body, and table 2.1."""
    body = Body(half_width=180, half_depth=120)
    fine = _filling(body, half_length=70, count=round(4.7 * voxels))
    organs = fine[_labels(fine, PELVIS) != "Body"]
    coarse = _filling(body, half_length=70, count=voxels)
    rest = coarse[_labels(coarse, PELVIS) == "Body"]
    points = np.vstack([organs, rest[_evenly(len(rest), voxels - len(organs))]])
    labels = _labels(points, PELVIS)
    angles = [360 * beam / 7 for beam in range(7)]
    width = 1.73 * np.sqrt(10_000 / beamlets)
    outline = _filling(body, half_length=70, count=400_000)
    target = outline[ellipsoid(outline, *PELVIS["Prostate"])]
    matrix, _ = pencil_beams(body, points, target, angles, width, reach=27)
    physics = Physics(matrix[:, _evenly(matrix.shape[1], beamlets)], labels)
    records = [
        {"name": name, "dose": 75.6 if name == "Prostate" else None, "constraints": goals}
        for name, goals in TABLE_2_1.items()
    ]
    return Case(physics=physics, prescription=records, name="Generated prostate")


def _evenly(available: int, count: int) -> np.ndarray:
    return np.linspace(0, available - 1, min(count, available)).astype(int)


def _filling(body: Body, half_length: float, count: int) -> Points:
    """Exactly `count` points of a regular grid that fills the body."""
    volume = np.pi * body.half_width * body.half_depth * 2 * half_length
    spacing = (volume / (1.05 * count)) ** (1 / 3)
    reaches = body.half_width, body.half_depth, half_length
    points = grid_points(VoxelGrid(*(np.arange(-r, r + spacing, spacing) for r in reaches)))
    return points[body.contains(points)][:count]


def _labels(points: Points, shapes: Shapes) -> np.ndarray:
    return np.select([ellipsoid(points, *shape) for shape in shapes.values()], list(shapes), "Body")


def _filled(open_pixels: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(open_pixels) & np.maximum.accumulate(open_pixels[::-1])[::-1]


def _aperture(
    view: Points, open_dose: Vector, target: np.ndarray, random: np.random.Generator
) -> sparse.csc_array:
    """The dose through leaves that each open over a random part of the targets' outline."""
    pixel, size = 2.5, 128
    place = view / pixel + size / 2
    outline = np.zeros((size, size), bool)
    outline[tuple(place[target].round().astype(int).T)] = True
    outline = ndimage.binary_dilation(outline, iterations=2)
    centre, spread = ndimage.gaussian_filter1d(random.normal(size=(2, size)), 3, axis=1)
    centre = size / 2 + random.uniform(-14, 14) + 12 * centre
    half_gap = random.uniform(8, 30) + 10 * spread
    fluence = 1.0 * (outline & (np.abs(np.arange(size)[:, None] - centre) < half_gap))
    jaws = np.outer(*(_filled(outline.any(axis=axis)) for axis in (1, 0)))
    fluence = np.maximum(fluence, LEAF_LEAKAGE * jaws)
    blurred = 0.88 * ndimage.gaussian_filter(fluence, 1.2) + 0.12 * ndimage.gaussian_filter(
        fluence, 6
    )
    dose = open_dose * ndimage.map_coordinates(blurred, place.T, order=1)
    return sparse.csc_array(np.where(dose > 2e-3, dose, 0).astype(np.float32)[:, None])
