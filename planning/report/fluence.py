"""Each beam's weights as a picture in the beam's eye view."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from planning.model.patient.geometry import BeamSet
from planning.report.colours import BEYOND, scale_colours

SCALE = "viridis"
_MOST_CELLS = 160  # Along one side: about the pixels that a map gets on the page.


@dataclass(frozen=True, eq=False)
class BeamMap:
    """One beam. `cells` are its summed weights, top row first and NaN where there is no beamlet.

    Attributes:
        share: its percentage of the plan's total weight.
        size: the width and height that `cells` cover, in mm.
    """

    number: int
    angles: str
    weights: np.ndarray
    share: float
    cells: np.ndarray | None
    size: tuple[float, float]

    @property
    def values(self) -> np.ndarray:
        """All that is drawn."""
        return self.weights if self.cells is None else self.cells[~np.isnan(self.cells)]

    def profile(self, highest: float) -> str:
        """An SVG path, 100 high, with a bar for each weight."""
        tops = np.rint(100 - 100 * np.minimum(self.weights / highest, 1)).astype(int)
        return "M0 100" + "".join(f"V{top}h1" for top in tops) + "V100Z"

    def picture(self, highest: float) -> str:
        """A PNG with one pixel to a cell, as an address that holds the data itself."""
        assert self.cells is not None
        shades = np.rint(255 * np.nan_to_num(self.cells) / highest).clip(0, 256).astype(int)
        colours = np.vstack([scale_colours(SCALE), BEYOND]).astype(np.uint8)
        opaque = np.where(np.isnan(self.cells), 0, 255).astype(np.uint8)
        file = io.BytesIO()
        Image.fromarray(np.dstack([colours[shades], opaque])).save(file, "PNG")
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def beam_maps(beamlets: BeamSet, weights: np.ndarray) -> list[BeamMap]:
    """A map for each beam, all of one field of view. Spots at one place add up over energies."""
    places, shape, size = None, (0, 0), (0.0, 0.0)
    if beamlets.positions is not None and np.isfinite(beamlets.positions).all():
        (columns, width), (rows, height) = (_cells(axis) for axis in beamlets.positions.T)
        places = rows.max() - rows, columns
        shape, size = (rows.max() + 1, columns.max() + 1), (width, height)
    maps = []
    for beam in np.unique(beamlets.beam).tolist():
        mine = np.asarray(beamlets.beam) == beam
        cells = None
        if places is not None:
            at = places[0][mine], places[1][mine]
            cells = np.full(shape, np.nan)
            cells[at] = 0
            np.add.at(cells, at, weights[mine])
        share = 100 * weights[mine].sum() / (weights.sum() or 1)
        maps.append(BeamMap(beam + 1, _angles(beamlets, beam), weights[mine], share, cells, size))
    return maps


def _cells(positions: np.ndarray) -> tuple[np.ndarray, float]:
    """Each position's cell along one axis, and the length of all the cells."""
    gaps = np.diff(np.unique(positions.round(2)))
    pitch = max(gaps.min(), np.ptp(positions) / _MOST_CELLS) if gaps.size else 0.0
    cells = np.rint((positions - positions.min()) / (pitch or 1)).astype(int)
    return cells, float(pitch * (cells.max() + 1))


def _angles(beamlets: BeamSet, beam: int) -> str:
    parts = []
    if beamlets.gantry_angles is not None:
        parts.append(f"gantry {beamlets.gantry_angles[beam]:.4g}°")
    if beamlets.couch_angles is not None and np.any(beamlets.couch_angles):
        parts.append(f"couch {beamlets.couch_angles[beam]:.4g}°")
    return ", ".join(parts)
