"""The hot loops, for one block of walkers.

Each step has a fixed length and a uniform direction. All walkers take it at once, in loops that
have no branches and so compile to vector instructions; the few that may have met a wall are then
traced one by one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hardware_sim.walks.geometry import Walls
from sequences.arrays import Floats, Integers
from sequences.jit import compiled

States = NDArray[np.uint64]  # (2, walkers): each walker has a generator of its own
Vector = tuple[float, float, float]

# Only a path that grazes a curved wall bounces this often in one step. It ends at the wall.
MOST_BOUNCES = 100

hot = compiled(fastmath=True, error_model="numpy")


@hot
def _random_pair(states: States, walker: int) -> tuple[float, float]:
    """Two numbers uniform in (-1, 1), from Blackman and Vigna's xoroshiro128++."""
    first, second = states[0, walker], states[1, walker]
    total = first + second
    bits = (total << np.uint64(17) | total >> np.uint64(47)) + first
    second ^= first
    rotated = first << np.uint64(49) | first >> np.uint64(15)
    states[0, walker] = rotated ^ second ^ (second << np.uint64(21))
    states[1, walker] = second << np.uint64(28) | second >> np.uint64(36)
    high, low = np.int32(bits >> np.uint64(32)), np.int32(bits)
    return (float(high) + 0.5) / 2**31, (float(low) + 0.5) / 2**31


@hot
def _move(positions: Floats, steps: Floats, states: States, length_um: float) -> None:
    for walker in range(positions.shape[1]):
        along, turn = _random_pair(states, walker)
        # Series for half the azimuth, good to 1e-7: library calls would not be vectorised.
        half = turn * (math.pi / 2)
        square = half * half
        sine = cosine = 1.0
        for order in (12, 10, 8, 6, 4, 2):
            sine = 1 - sine * square * (1 / (order * (order + 1)))
            cosine = 1 - cosine * square * (1 / (order * (order - 1)))
        sine *= half
        across_um = length_um * math.sqrt(1 - along * along)
        dx, dy, dz = length_um * along, across_um * (1 - 2 * sine**2), across_um * 2 * sine * cosine
        steps[0, walker], steps[1, walker], steps[2, walker] = dx, dy, dz
        positions[0, walker] += dx
        positions[1, walker] += dy
        positions[2, walker] += dz


@hot
def _dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@hot
def _plus(first: Vector, scale: float, second: Vector) -> Vector:
    return first[0] + scale * second[0], first[1] + scale * second[1], first[2] + scale * second[2]


@hot
def _confined(vector: Vector, axes: int) -> Vector:
    return vector[0], vector[1] * (axes > 1), vector[2] * (axes > 2)


@hot
def _from_site(point: Vector, site: int, lattice_um: float) -> Vector:
    """The offset from the nearest centre of one of the four cubic sublattices."""
    x = point[0] / lattice_um - 0.5 * (site >> 1)
    y = point[1] / lattice_um - 0.5 * (site & 1)
    z = point[2] / lattice_um - 0.5 * ((site >> 1) ^ (site & 1))
    return (
        lattice_um * (x - np.rint(x)),
        lattice_um * (y - np.rint(y)),
        lattice_um * (z - np.rint(z)),
    )


@hot
def _flag_near_walls(
    flags: Integers, positions: Floats, inside: Floats, walls: Walls, length_um: float
) -> None:
    wall = walls.radius_um**2
    if walls.lattice_um == 0:
        for walker in range(len(flags)):
            point = positions[0, walker], positions[1, walker], positions[2, walker]
            flags[walker] = _dot(point, _confined(point, walls.confined_axes)) > wall
        return
    for walker in range(len(flags)):
        point = positions[0, walker], positions[1, walker], positions[2, walker]
        nearest = walls.lattice_um**2
        for site in range(4):
            offset = _from_site(point, site, walls.lattice_um)
            nearest = min(nearest, _dot(offset, offset))
        # A step that clips a sphere ends outside it, but no further from its centre than this.
        flags[walker] = nearest > wall if inside[walker] else nearest < wall + length_um**2


@hot
def _next_wall(point: Vector, step: Vector, inside: bool, walls: Walls) -> tuple[float, Vector]:
    """The fraction of the step at which it meets a wall (1 if none), and the radius there."""
    step = _confined(step, walls.confined_axes)
    length = _dot(step, step)
    if inside:
        offset = _confined(point, walls.confined_axes)
        for site in range(4 if walls.lattice_um else 0):
            other = _from_site(point, site, walls.lattice_um)
            if _dot(other, other) < _dot(offset, offset):
                offset = other
        outward = _dot(offset, step)
        chord = outward**2 - length * (_dot(offset, offset) - walls.radius_um**2)
        reach = math.sqrt(max(chord, 0.0)) - outward
        fraction = max(reach, 0.0) / length if reach < length and length > 0 else 1.0
        return fraction, _plus(offset, fraction, step)
    fraction, radius = 1.0, point
    for site in range(4):
        offset = _from_site(point, site, walls.lattice_um)
        outward = _dot(offset, step)
        chord = outward**2 - length * (_dot(offset, offset) - walls.radius_um**2)
        if outward < 0 and chord > 0 and -outward - math.sqrt(chord) < fraction * length:
            fraction = max(-outward - math.sqrt(chord), 0.0) / length
            radius = _plus(offset, fraction, step)
    return fraction, radius


@hot
def _retrace(
    walkers: Integers,
    positions: Floats,
    steps: Floats,
    inside: Floats,
    states: States,
    walls: Walls,
    crossing_probability: float,
) -> None:
    """Take the last step again, reflecting from each wall on the way or passing through it."""
    for walker in walkers:
        step = steps[0, walker], steps[1, walker], steps[2, walker]
        point = _plus(
            (positions[0, walker], positions[1, walker], positions[2, walker]), -1.0, step
        )
        for _ in range(MOST_BOUNCES):
            fraction, radius = _next_wall(point, step, inside[walker] > 0, walls)
            point = _plus(point, fraction, step)
            if fraction >= 1:
                break
            step = _plus(step, -fraction, step)
            if crossing_probability and abs(_random_pair(states, walker)[0]) < crossing_probability:
                inside[walker] = 1 - inside[walker]
            else:
                step = _plus(step, -2 * _dot(step, radius) / _dot(radius, radius), radius)
        positions[0, walker], positions[1, walker], positions[2, walker] = point


@hot
def take_step(
    positions: Floats,
    inside: Floats,
    states: States,
    walls: Walls,
    length_um: float,
    crossing_probability: float,
    steps: Floats,
    marks: Integers,
) -> None:
    """Move every walker once. `steps` (3, walkers) and `marks` (2, walkers) are working space."""
    _move(positions, steps, states, length_um)
    if walls.confined_axes:
        flags, flagged, found = marks[0], marks[1], 0
        _flag_near_walls(flags, positions, inside, walls, length_um)
        for walker in range(len(inside)):
            flagged[found] = walker
            found += flags[walker]
        _retrace(flagged[:found], positions, steps, inside, states, walls, crossing_probability)


@hot
def advance(
    positions: Floats,
    inside: Floats,
    states: States,
    walls: Walls,
    step_counts: Integers,
    step_lengths_um: Floats,
    crossing_probabilities: Floats,
    phase_rates_rad_per_um: Floats,
    step_sums: Floats,
    echo_sums: Floats,
) -> None:
    """Walk a block through a train, in place. The four tables have an entry for each echo.

    Fills `step_sums` (2, steps) with the sums over walkers of x² and x⁴, x being the displacement,
    and `echo_sums` (3, echoes) with those of 1 - cos(phase), its square, and `inside`.
    """
    count = len(inside)
    steps, starts_um, phases = np.empty((3, count)), np.empty(count), np.empty(count)
    marks = np.empty((2, count), np.int64)
    for walker in range(count):
        starts_um[walker], phases[walker] = positions[0, walker], 0.0
    done = 0
    for echo in range(len(step_counts)):
        half, length_um = step_counts[echo], step_lengths_um[echo]
        rate, crossing = phase_rates_rad_per_um[echo], crossing_probabilities[echo]
        _add_phase(phases, positions[0], starts_um, rate / 2)
        for step in range(1, 2 * half + 1):
            take_step(positions, inside, states, walls, length_um, crossing, steps, marks)
            # The trapezoid rule: the sign turns at the pulse, and the ends count half.
            weight = np.sign(half - step) * (0.5 if step == 2 * half else 1.0)
            sums = _add_phase(phases, positions[0], starts_um, rate * weight)
            step_sums[0, done], step_sums[1, done] = sums
            done += 1
        for walker in range(count):
            lost = 1 - math.cos(phases[walker])
            echo_sums[0, echo] += lost
            echo_sums[1, echo] += lost * lost
            echo_sums[2, echo] += inside[walker]


@hot
def _add_phase(phases: Floats, x_um: Floats, starts_um: Floats, rate: float) -> tuple[float, float]:
    """Also returns the sums of the displacements' second and fourth powers."""
    second = fourth = 0.0
    for walker in range(len(phases)):
        displacement_um = x_um[walker] - starts_um[walker]
        phases[walker] += rate * displacement_um
        second += displacement_um**2
        fourth += displacement_um**4
    return second, fourth
