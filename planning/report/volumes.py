"""The dose, the CT and the structures, packed small for the viewer in assets/slices.js."""

import base64
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from planning.model.cubes import Cube
from planning.model.geometry import Image
from planning.model.plan import Plan
from planning.report.colours import halo, scale_colours, scale_stops
from planning.report.dvh import Entry

# What the volumes of one report may take, in characters, so that it can be sent by mail.
BUDGET = 7_000_000
_MOST_VOXELS = 6_000_000
_DOSE_LEVELS = 20_000
_AIR, _HOUNSFIELD_STEP = -1000, 10
_ISODOSE_PERCENTS = (30, 50, 70, 95, 107)
_STRIP_SLICES = 12


@dataclass(frozen=True, eq=False)
class Layer:
    """A dose, or a difference of doses, for each matrix row, and how it is coloured."""

    label: str
    dose: np.ndarray
    limits: tuple[float, float]
    scale: str
    isodoses: list[float]

    @property
    def stops(self) -> list[str]:
        return scale_stops(self.scale)

    def packed(self, rows: Cube) -> dict[str, Any]:
        """The layer on a cube of rows, in whole steps from `zero`."""
        low, high = self.limits
        # A round step makes the read-out the true dose, correctly rounded.
        step = float(10 ** np.ceil(np.log10(high / _DOSE_LEVELS)))
        zero = step * float(np.floor(low / step))
        doses = rows.look_up(self.dose).values
        codes = np.rint((doses - zero) / step).astype(np.uint16)
        return {
            "volume": _pack(Cube(rows.axes, codes)),
            "zero": zero,
            "step": step,
            "range": self.limits,
            "isodoses": self.isodoses,
            "colours": scale_colours(self.scale).tolist(),
        }


@dataclass(frozen=True)
class Scene:
    """What one viewer shows. `data` goes to its script, and the rest to the template."""

    data: dict[str, Any]
    layers: list[Layer]
    structures: list[Entry]
    shape: list[int]
    strip: list[float]
    coarsened: bool

    def canvas_height(self, width: int, axial_only: bool = False) -> int:
        """A height, for canvases of one width, that suits all three views or just the axial."""
        x, y, z = np.ptp(self.data["extent"], axis=0)
        return round(width * float(np.clip(max(y, 0 if axial_only else z) / x, 0.6, 1)))


def share_a_grid(first: Plan, second: Plan) -> bool:
    """Whether two plans are of one anatomy on one grid, so that their doses can be subtracted."""
    if first.grid is None or second.grid is None:
        return False
    pairs: list[Any] = [
        (getattr(first.grid, n), getattr(second.grid, n)) for n in ("x", "y", "z", "rows")
    ]
    pairs.append(tuple(np.asarray(plan.run.dose).shape for plan in (first, second)))
    pairs.append((first.ct and first.ct.values, second.ct and second.ct.values))
    return all(np.array_equal(*pair) for pair in pairs)


def build_scene(plans: dict[str, Plan], entries: dict[Entry, np.ndarray], budget: int) -> Scene:
    """A scene of one plan, or of two on one grid and their difference, under their labels.

    `entries` gives the matrix rows of each structure to outline.
    """
    first = next(iter(plans.values()))
    assert first.grid is not None
    doses = {label: np.asarray(plan.run.dose) for label, plan in plans.items()}
    masks = [_mask(voxels, np.asarray(first.run.dose).size) for voxels in entries.values()]
    rows = Cube.of_rows(first.grid).evenly_spaced()
    hottest = max(float(dose.max()) for dose in doses.values())
    shown = np.any([*masks, *(dose > 0.02 * hottest for dose in doses.values())], axis=0)
    rows = rows[rows.look_up(shown).occupied(margin=3)]
    extent = _extent(rows)

    anatomy = _anatomy(first.ct, extent, budget // 2) if first.ct else None
    dose_budget = budget - (_size(anatomy["volume"]) if anatomy else 0)
    layers = _layers(doses, _prescribed(first))
    for coarse in _coarsenings(rows):
        packed = [layer.packed(coarse) for layer in layers]
        outlines = [_pack_mask(coarse.look_up(mask)) for mask in masks]
        computed = _pack(Cube(coarse.axes, coarse.values >= 0))
        volumes = [computed, *outlines, *(layer["volume"] for layer in packed)]
        if sum(map(_size, volumes)) <= dose_budget:
            break

    focus, strip = _landmarks(coarse, first)
    data = {
        "extent": extent[:, ::-1].tolist(),
        "focus": focus,
        "anatomy": anatomy,
        "computed": {"volume": computed},
        "layers": packed,
        # Largest first, or a body with holes for its organs would hide their outlines.
        "drawingOrder": np.argsort([-len(voxels) for voxels in entries.values()]).tolist(),
        "structures": [
            {"name": e.name, "colour": e.colour, "halo": halo(e.colour), "volume": outline}
            for e, outline in zip(entries, outlines, strict=True)
        ],
    }
    coarsened = coarse.values.shape != rows.values.shape
    return Scene(data, layers, list(entries), computed["shape"], strip, coarsened)


def _mask(voxels: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, dtype=bool)
    mask[voxels] = True
    return mask


def _extent(cube: Cube) -> np.ndarray:
    """The lowest and the highest corner of a cube's box."""
    half = np.array(cube.spacing) / 2
    return np.array([[a[0] for a in cube.axes] - half, [a[-1] for a in cube.axes] + half])


def _prescribed(plan: Plan) -> float | None:
    return max((s.prescribed or 0 for s in plan.run.structures), default=0) or None


def _layers(doses: dict[str, np.ndarray], prescribed: float | None) -> list[Layer]:
    hottest = max(float(dose.max()) for dose in doses.values()) or 1.0
    isodoses = [percent / 100 * (prescribed or hottest) for percent in _ISODOSE_PERCENTS]
    layers = [
        Layer(label, dose, (0.0, hottest), "plasma", isodoses) for label, dose in doses.items()
    ]
    if len(doses) == 2:
        (a, first), (b, second) = doses.items()
        largest = max(float(np.abs(second - first).max()), 1e-3 * hottest)
        layers.append(Layer(f"{b} − {a}", second - first, (-largest, largest), "RdBu_r", []))
    return layers


def _anatomy(ct: Image, extent: np.ndarray, budget: int) -> dict[str, Any]:
    cube = Cube.on(ct.grid, ct.values).evenly_spaced()
    ends = (np.searchsorted(axis, extent[:, d]) for d, axis in enumerate(cube.axes))
    cube = cube[tuple(slice(max(first - 1, 0), last + 1) for first, last in ends)]
    for coarse in _coarsenings(cube):
        units = np.nan_to_num(coarse.values.astype(np.float32), nan=_AIR)
        codes = np.rint((units - _AIR) / _HOUNSFIELD_STEP).clip(0, 255).astype(np.uint8)
        volume = _pack(Cube(coarse.axes, codes))
        if _size(volume) <= budget:
            break
    return {"volume": volume, "zero": _AIR, "step": _HOUNSFIELD_STEP}


def _coarsenings(cube: Cube) -> Iterator[Cube]:
    """The cube with ever more voxels skipped, along whichever axes are finest."""
    strides = [1, 1, 1]
    while True:
        coarse = cube[tuple(slice(None, None, stride) for stride in strides)]
        if coarse.values.size <= _MOST_VOXELS:
            yield coarse
        steps = {d: step for d, step in enumerate(coarse.spacing) if len(coarse.axes[d]) > 2}
        if not steps:
            return
        for dimension, step in steps.items():
            strides[dimension] += step < 1.01 * min(steps.values())


def _landmarks(rows: Cube, plan: Plan) -> tuple[list[float], list[float]]:
    """A point [x, y, z] in the middle of the targets, and some slices through them."""
    dose = np.asarray(plan.run.dose)
    wanted = np.zeros(len(dose), dtype=bool)
    for structure in plan.run.structures:
        wanted[structure.voxels] |= structure.is_target
    inside = rows.look_up(wanted if wanted.any() else dose >= dose.max() / 2)
    voxels = np.argwhere(inside.values) if inside.values.any() else np.zeros((1, 3), dtype=int)
    middle = voxels[np.argmin(np.square(voxels - voxels.mean(axis=0)).sum(axis=1))]
    heights = rows.axes[0][inside.occupied(margin=1)[0]]
    picked = np.unique(np.linspace(0, len(heights) - 1, _STRIP_SLICES).round().astype(int))
    focus = [float(axis[index]) for axis, index in zip(rows.axes, middle, strict=True)]
    return focus[::-1], heights[picked].tolist()


def _pack_mask(mask: Cube) -> dict[str, Any]:
    return _pack(mask[mask.occupied()]) | {"spacing": mask.spacing[::-1]}


def _pack(cube: Cube) -> dict[str, Any]:
    """Each byte of the values apart, as deflated steps from one voxel to the next."""
    values = cube.values.astype(np.uint16).ravel()
    planes = []
    for shift in (0, 8)[: cube.values.itemsize]:
        steps = np.diff((values >> shift).astype(np.uint8), prepend=np.uint8(0))
        planes.append(base64.b64encode(zlib.compress(steps.tobytes())).decode())
    return {
        "shape": cube.values.shape[::-1],
        "origin": [float(axis[0]) for axis in cube.axes[::-1]],
        "spacing": cube.spacing[::-1],
        "planes": planes,
    }


def _size(volume: dict[str, Any]) -> int:
    return sum(map(len, volume["planes"]))
