"""Random walks: displacements and echoes with no Gaussian assumption. Numba loads on first use."""

from hardware_sim.walks.geometry import Cylinder, Free, Geometry, PackedSpheres, Slab, Sphere
from hardware_sim.walks.walk import WalkResult, random_walk

__all__ = [
    "Cylinder",
    "Free",
    "Geometry",
    "PackedSpheres",
    "Slab",
    "Sphere",
    "WalkResult",
    "random_walk",
]
