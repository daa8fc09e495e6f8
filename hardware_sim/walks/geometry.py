"""Where the walkers live. The gradient is along x."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from sequences.arrays import Floats
from sequences.settings import Settings

Length = Annotated[float, Field(ge=1e-3, le=1e5)]

# The longest step, as a fraction of a pore's volume over its surface.
STEP_PER_PORE_SIZE = 0.35
FCC_SITES = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])


class Walls(NamedTuple):
    """Every geometry as the kernel sees it: walls at one distance from a centre."""

    confined_axes: int = 0  # the distance counts x (slab), x and y (cylinder), or all three
    radius_um: float = 1.0
    lattice_um: float = 0.0  # side of the face-centred cubic cell; 0 for a single pore
    permeability_um_per_ms: float = 0.0


class _Shape(Settings):
    def walls(self) -> Walls:
        return Walls()

    def longest_step_um(self) -> float:
        axes, radius_um, *_ = self.walls()
        return STEP_PER_PORE_SIZE * radius_um / axes if axes else math.inf

    def place(self, walkers: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Uniform starting points (3, walkers) in µm, and 1 for each that is inside a pore."""
        axes, radius_um, *_ = self.walls()
        positions_um = np.zeros((3, walkers))
        if axes:
            directions = rng.standard_normal((axes, walkers))
            directions /= np.linalg.norm(directions, axis=0)
            positions_um[:axes] = directions * radius_um * rng.random(walkers) ** (1 / axes)
        return positions_um, np.full(walkers, float(axes > 0))


class Free(_Shape):
    kind: Literal["free"] = "free"


class Slab(_Shape):
    """Two reflecting planes across the gradient."""

    kind: Literal["slab"] = "slab"
    width_um: Length

    def walls(self) -> Walls:
        return Walls(1, self.width_um / 2)


class Cylinder(_Shape):
    """A reflecting tube whose axis is at right angles to the gradient."""

    kind: Literal["cylinder"] = "cylinder"
    radius_um: Length

    def walls(self) -> Walls:
        return Walls(2, self.radius_um)


class Sphere(_Shape):
    kind: Literal["sphere"] = "sphere"
    radius_um: Length

    def walls(self) -> Walls:
        return Walls(3, self.radius_um)


class PackedSpheres(_Shape):
    """Equal spheres on an endless face-centred cubic lattice, with one liquid inside and out."""

    kind: Literal["packed-spheres"] = "packed-spheres"
    radius_um: Length
    volume_fraction: float = Field(0.6, ge=1e-3, le=0.72)  # the spheres touch at 0.7405
    permeability_um_per_ms: float = Field(0.0, ge=0, le=1e9)
    start: Literal["everywhere", "inside", "outside"] = "everywhere"

    def walls(self) -> Walls:
        lattice_um = self.radius_um * (16 * math.pi / 3 / self.volume_fraction) ** (1 / 3)
        return Walls(3, self.radius_um, lattice_um, self.permeability_um_per_ms)

    def longest_step_um(self) -> float:
        inside_um = super().longest_step_um()
        outside_um = inside_um * (1 - self.volume_fraction) / self.volume_fraction
        # The kernel would not notice a step that went from inside one sphere to inside another.
        gap_um = self.walls().lattice_um / math.sqrt(2) - 2 * self.radius_um
        return min(inside_um, outside_um, gap_um)

    def place(self, walkers: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        if self.start == "inside":
            return super().place(walkers, rng)
        lattice_um = self.walls().lattice_um
        kept = np.empty((4, 0))
        while kept.shape[1] < walkers:
            cells = rng.random((3, walkers))
            offsets = cells - FCC_SITES[:, :, None]
            nearest_um = lattice_um * np.linalg.norm(offsets - offsets.round(), axis=1).min(axis=0)
            inside = nearest_um < self.radius_um
            drawn = np.vstack([cells * lattice_um, inside])
            kept = np.hstack([kept, drawn[:, ~inside] if self.start == "outside" else drawn])
        return kept[:3, :walkers].copy(), kept[3, :walkers].copy()


Geometry = Annotated[Free | Slab | Cylinder | Sphere | PackedSpheres, Field(discriminator="kind")]
