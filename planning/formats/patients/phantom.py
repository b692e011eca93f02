"""A generated patient, with a pencil-beam model that is plausible and not clinical."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import erf

from planning.model.goals.prescription import Prescription
from planning.model.goals.schema import prescription_from
from planning.model.patient.geometry import BeamSet, Image, VoxelGrid, grid_points
from planning.model.patient.influence import Influence, checked_matrix
from planning.model.patient.record import Contour, Patient
from planning.model.values import Vector

Points = NDArray[np.float64]

# Lengths are in mm, and the figures are roughly those of 6 MV photons in water.
SOURCE_DISTANCE = 1000.0
ATTENUATION = 0.0035
BUILD_UP = 5.0
PENUMBRA = 3.0
SCATTER_RANGE = 14.0
SCATTER_SHARE = 0.12


@dataclass(frozen=True)
class Body:
    """An elliptic cylinder of water about the z axis, with the isocentre at the origin."""

    half_width: float
    half_depth: float

    def contains(self, points: Points) -> NDArray[np.bool_]:
        """Which of the points, one (x, y, z) in each row, are inside."""
        return (points[:, 0] / self.half_width) ** 2 + (points[:, 1] / self.half_depth) ** 2 <= 1

    def seen_from(self, gantry: float, points: Points) -> tuple[Points, Vector]:
        """Each point's place in the beam's eye view, and its dose in an open field."""
        angle = np.radians(gantry)
        to_source = np.array([np.sin(angle), -np.cos(angle)])
        across = points[:, :2] @ [np.cos(angle), np.sin(angle)]
        nearness = SOURCE_DISTANCE / (SOURCE_DISTANCE - points[:, :2] @ to_source)
        axes = np.array([self.half_width, self.half_depth])
        start, step = points[:, :2] / axes, to_source / axes
        along, squared = start @ step, step @ step
        inside = np.maximum(1 - (start**2).sum(axis=1), 0)
        depth = (np.sqrt(along**2 + squared * inside) - along) / squared
        dose = -np.expm1(-(depth + 1) / BUILD_UP) * np.exp(-ATTENUATION * depth) * nearness**2
        return np.column_stack([across, points[:, 2]]) * nearness[:, None], dose


def pencil_beams(
    body: Body, points: Points, target: Points, angles: Sequence[float], width: float, reach: float
) -> tuple[sparse.csr_array, BeamSet]:
    """The dose matrix of square beamlets that cover the target, each cut off at `reach`."""
    blocks, positions = [], []
    for gantry in angles:
        cells = _cells_over(body.seen_from(gantry, target)[0], width)
        blocks.append(_beam(*body.seen_from(gantry, points), cells, width, reach))
        positions.append(cells * width)
    beam = np.repeat(np.arange(len(angles)), [len(cells) for cells in positions])
    layout = BeamSet(beam, np.vstack(positions), np.array(angles, float), np.zeros(len(angles)))
    return sparse.hstack(blocks, format="csr"), layout


def _cells_over(outline: Points, width: float, margin: float = 4.0) -> NDArray[np.int_]:
    shifts = np.linspace(-margin, margin, 5)
    spread = np.vstack([outline + np.array([u, v]) for u in shifts for v in shifts])
    return np.unique(np.rint(spread / width).astype(int), axis=0)


def _beam(
    view: Points, open_dose: Vector, cells: NDArray[np.int_], width: float, reach: float
) -> sparse.csr_array:
    rows, doses = [], []
    for centre in cells * width:
        offsets = view - centre
        near = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) < reach**2)
        core, halo = (_blurred(offsets[near], width, blur) for blur in (PENUMBRA, SCATTER_RANGE))
        dose = open_dose[near] * ((1 - SCATTER_SHARE) * core + SCATTER_SHARE * halo)
        rows.append(near.astype(np.int32))
        doses.append(dose.astype(np.float32))
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    parts = np.concatenate(doses), np.concatenate(rows), starts
    return sparse.csc_array(parts, shape=(len(view), len(cells))).tocsr()


def _blurred(offsets: Points, width: float, blur: float) -> Vector:
    scale = np.sqrt(2) * blur
    profile = erf((offsets + width / 2) / scale) - erf((offsets - width / 2) / scale)
    return profile.prod(axis=1) / 4


def ellipsoid(points: Points, centre: Sequence[float], radii: Sequence[float]) -> NDArray[np.bool_]:
    """Which of the points lie in an ellipsoid. An infinite radius makes a cylinder."""
    return (((points - np.array(centre)) / np.array(radii)) ** 2).sum(axis=1) <= 1


def phantom(
    seed: int = 0, spacing: float = 6.0, beamlet: float = 10.0
) -> tuple[Patient, Prescription]:
    """The patient and the prescription of `dcplan demo` and `static.phantom_case`."""
    random = np.random.default_rng(seed)
    body = Body(half_width=105, half_depth=80)
    x, y, z = (spacing * np.arange(-(r // spacing), r // spacing + 1) for r in (110, 85, 36))
    cube = grid_points(VoxelGrid(x, y, z))
    inside = body.contains(cube)
    points = cube[inside]
    rows = np.where(inside, np.cumsum(inside) - 1, -1).reshape(len(z), len(y), len(x))
    grid = VoxelGrid(x, y, z, rows)

    cord = ellipsoid(points, (0, 24, 0), (9, 9, np.inf))
    spine = ellipsoid(points, (0, 24, 0), (19, 19, np.inf))
    target = ellipsoid(points, (0, -2, 0), (40, 28, 22)) & ~spine
    gland = ellipsoid(points, (52 + random.uniform(-2, 2), -12, 0), (17, 19, 20)) & ~target
    angles = (np.arange(7) * 360 / 7 + random.uniform(0, 10)).round().tolist()
    matrix, beamlets = pencil_beams(body, points, points[target], angles, beamlet, reach=25)

    density = np.select([cord, spine, target, gland], [35, 450, 60, -40], 0)
    ct = Image(VoxelGrid(x, y, z), (grid.cube(density + 1000) - 1000).astype(np.int16))
    masks = {"Target": target, "Cord": cord, "Gland": gland, "Body": ~(target | cord | gland)}
    patient = Patient(
        tuple(Contour(name, n, np.flatnonzero(masks[name])) for n, name in enumerate(masks, 1)),
        Influence(checked_matrix(matrix), fractions=30),
        grid,
        ct,
        beamlets,
        voxel_volumes=spacing**3 / 1000,
        name="Demo phantom",
    )
    prescription = [
        {
            "name": "Target",
            "is_target": True,
            "dose": 60,
            "constraints": ["D95 >= 60 Gy", "D5 <= 64 Gy"],
        },
        {"name": "Cord", "constraints": ["Dmax <= 30 Gy (hard)", "D20 <= 18 Gy"]},
        {"name": "Gland", "constraints": ["Dmean <= 20 Gy", "V30Gy <= 15%"]},
        {"name": "Body"},
    ]
    return patient, prescription_from(prescription)
