"""A synthetic patient, for trying the planner without any files."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from planning.adaptive.anatomy import Anatomy, Structure
from planning.adaptive.case import Case
from planning.adaptive.physics import Physics
from planning.adaptive.prescription import Prescription, StructureRx
from planning.model.patient.geometry import ParallelBeams, StructMap
from planning.model.values import Array, whole_number

# Points across the picture and along a beam, enough to resolve the organs; and the field's width.
_GRID, _SAMPLES, _FIELD_WIDTH = 201, 400, 0.9

# Name, alpha and lower bound on health, as in section 3.4.2; then centre and half-axes.
_ORGANS = (
    ("Cochlea", 0.50, -1.0, (-0.58, 0.08), (0.16, 0.30)),
    ("Parotid", 0.25, -2.0, (0.16, 0.60), (0.52, 0.13)),
    ("Larynx", 0.15, -2.0, (0.30, -0.52), (0.44, 0.17)),
)


def example_case(seed: int = 0, angles: int = 20, bundles: int = 50, sessions: int = 20) -> Case:
    """A small case to try: a heart-shaped target among three organs, as in the dissertation.

    The target's health must fall from 1 to 0.05 by the last quarter of the course. The seed moves
    the organs a little. There are `bundles` parallel beams at each of `angles` angles.
    """
    sessions = whole_number(sessions, "sessions", least=1)
    bundles = whole_number(bundles, "bundles", least=1)
    generator = np.random.default_rng(whole_number(seed, "seed", least=0))
    shifts = generator.uniform(-0.04, 0.04, (len(_ORGANS), 2))
    x, y = np.meshgrid(*[np.linspace(-1, 1, _GRID)] * 2)
    picture = StructMap(x, y, _regions(x, y, shifts))
    beams = ParallelBeams(angles, bundles, _FIELD_WIDTH / bundles / picture.cell)
    physics = Physics(
        _dose_matrix(beams, picture.cell, shifts), beams, 0.0, 1.0, struct_map=picture
    )

    responses = [(name, alpha) for name, alpha, *_ in _ORGANS] + [("Body", 0.005)]
    anatomy = Anatomy(
        [Structure("PTV", True, 1.0, alpha=0.01, beta=0.001, gamma=0.05)]
        + [Structure(name, alpha=alpha, beta=alpha / 10) for name, alpha in responses]
    )
    upper = np.where(np.arange(sessions) < 3 * sessions // 4, 2.0, 0.05)
    entries = [
        StructureRx("PTV", dose_upper=20.0, health_upper=upper),
        *(StructureRx(name, dose_upper=20.0, health_lower=low) for name, _, low, *_ in _ORGANS),
        StructureRx("Body", dose_weight=0.25, dose_upper=20.0, health_lower=-3.0),
    ]
    return Case(anatomy=anatomy, physics=physics, prescription=Prescription(sessions, entries))


def _regions(x: Array, y: Array, shifts: Array) -> NDArray[np.intp]:
    """The structure at each point: 0 for the target, then the organs, then the body."""
    regions = np.full(x.shape, len(_ORGANS) + 1)
    for i, ((*_, centre, axes), shift) in enumerate(zip(_ORGANS, shifts, strict=True), 1):
        across, up = (x - centre[0] - shift[0]) / axes[0], (y - centre[1] - shift[1]) / axes[1]
        regions[across**2 + up**2 <= 1] = i
    radius = np.hypot(x, y + 0.2)
    regions[radius**2 <= 0.3 * (radius + y + 0.2)] = 0
    return regions


def _dose_matrix(beams: ParallelBeams, cell: float, shifts: Array) -> Array:
    """Each beam's path length in each structure, scaled so that their number matters little."""
    nearest, along = beams.lines(cell)
    lengths = np.zeros((len(_ORGANS) + 2, beams.n_beams))
    each = np.arange(beams.n_beams)
    for distance in np.linspace(-1, 1, _SAMPLES):
        x, y = (nearest + distance * along).T
        lengths[_regions(x, y, shifts), each] += x**2 + y**2 <= 0.8
    return lengths / _SAMPLES * 1000 / beams.n_beams
