"""The figures by which a plan is judged beyond its goals. `assessment` computes them."""

from __future__ import annotations

from dataclasses import dataclass

# The share of a prescription whose isodose should enclose the target (ICRU Reports 50 and 62).
ISODOSE = 0.95


@dataclass(frozen=True)
class Spot:
    """One voxel's dose in Gy, the structure that it is in, and its centre (x, y, z) in mm."""

    dose: float
    structure: str | None = None
    position: tuple[float, ...] | None = None

    @property
    def place(self) -> str:
        """Where it is, as words that can follow a dose."""
        inside = f"in {self.structure}" if self.structure else "in no structure"
        if self.position is None:
            return inside
        return f"{inside} at ({', '.join(f'{mm:z.0f}' for mm in self.position)}) mm"

    def __str__(self) -> str:
        return f"{self.dose:.1f} Gy {self.place}"


@dataclass(frozen=True)
class DoseLevel:
    """The targets that share one prescribed dose, in Gy, and how well they get it.

    Attributes:
        conformity: Paddick's index of the isodose at 95 %, for these and all higher targets.
        homogeneity: (D2 - D98) / D50, leaving out voxels of higher targets.
    """

    prescribed: float
    targets: tuple[str, ...]
    conformity: float | None
    homogeneity: float | None
    coldest: Spot


@dataclass(frozen=True)
class Quality:
    """A plan's quality. A figure is `None` if the case lacks what it needs.

    Attributes:
        conformity, homogeneity: those of the highest dose level.
        gradient_index: the volume at half the lowest level's isodose, over that at the isodose.
        coldest: the target voxel that gets the least share of its prescribed dose.
        modulation: the sum over beams of the largest sum of upward steps along a leaf row.
        levels: from the highest prescribed dose down.
    """

    hottest: Spot
    hottest_outside_targets: Spot | None = None
    coldest: Spot | None = None
    conformity: float | None = None
    homogeneity: float | None = None
    gradient_index: float | None = None
    modulation: float | None = None
    levels: tuple[DoseLevel, ...] = ()

    def figures(self) -> dict[str, str]:
        """Each figure that is known, as text under its name."""
        indices: dict[str, float | None] = {}
        for level in self.levels:
            indices[f"Conformity at {level.prescribed:g} Gy"] = level.conformity
        for level in self.levels:
            indices[f"Homogeneity at {level.prescribed:g} Gy"] = level.homogeneity
        indices |= {"Gradient index": self.gradient_index}
        figures = {name: f"{value:.2f}" for name, value in indices.items() if value is not None}
        if self.modulation is not None:
            figures["Modulation"] = (
                f"{self.modulation:{',.0f' if self.modulation >= 1e3 else '.3g'}}"
            )
        figures["Hottest point"] = str(self.hottest)
        if self.hottest_outside_targets is not None:
            figures["Hottest outside targets"] = str(self.hottest_outside_targets)
        return figures | {
            f"Coldest at {each.prescribed:g} Gy": str(each.coldest) for each in self.levels
        }
