"""What the steps and outliers of a series amount to, in figures and in words."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from analysis.decay import MIN_ECHOES, as_heights, as_repetitions
from analysis.played import Played
from analysis.steadiness.departures import Departures, find_departures
from analysis.steadiness.search import block_mean, find_blocks, find_stretches, scatter_in_blocks
from analysis.step_errors import SOUND_SCATTER_SD
from sequences.arrays import Floats, Integers
from sequences.errors import InputError
from sequences.notices import Notice, note, warning
from sequences.timing import PAPER_GRADIENT_T_PER_M

Change = Literal["none", "outliers", "step", "drift", "scatter"]

_OUTLIER_SHARE = 0.25  # more outliers than this are scatter
_LEAST_SIZE_CHANGE = 0.05
_SIZE_SDS = 5.0
_STEP_COST = 10.0  # the χ² that a step, placed at will, takes from noise alone
_LISTED = 8
_COMPARED_WITH_FIRST, _RESTED_SDS, _MOST_RESTED_SHARE = 3, 3.5, 0.3
_RESTED = note(
    "first-repetition-rested",
    "Repetition 1 has a little more signal than the others, since its first scan met a rested "
    "sample. That is no change of the sample, and it was kept.",
)


@dataclass(frozen=True)
class Steadiness:
    """Repetitions are counted from 1, or carry the `numbers` that were given."""

    steady: bool  # the decay keeps its shape; true also where nothing could be tested
    tested: bool = True  # false for a single repetition
    change: Change = "none"
    from_repetition: int | None = None  # the first after a step, or at which a drift shows
    outliers: tuple[int, ...] = ()
    blocks: tuple[tuple[int, int], ...] = ()  # first and last of each stretch that agrees
    block_size: int | None = None  # of equal blocks that would show the step or drift
    size_change: float = 0.0  # of the whole signal, −0.2 for a fifth lost; 0 if not significant
    warnings: tuple[str, ...] = ()  # empty if steady
    notes: tuple[str, ...] = ()  # about a change of size alone

    @property
    def notices(self) -> list[Notice]:
        """The warnings and notes with their codes, which those of a stored result lack."""
        return [
            *map(Notice.of, self.warnings),
            *(one if isinstance(one, Notice) else note("stored", one) for one in self.notes),
        ]


def check_steadiness(
    amplitudes: ArrayLike,
    heights_us: ArrayLike | Played,
    noise_sd: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
) -> Steadiness:
    """Compare (repetitions, echoes), in the order measured. Time and memory are linear in both.

    `noise_sd` is that of one amplitude: a number, or one for each repetition. Without it the noise
    comes from the differences between neighbouring repetitions. `numbers` name the repetitions of
    a selection. Amplitudes that are not finite are left out, and so are steps that store.
    """
    played = heights_us if isinstance(heights_us, Played) else Played.train(as_heights(heights_us))
    rows, noise_sds = as_repetitions(amplitudes, len(played), noise_sd)
    if played.stored.all():
        return Steadiness(steady=True, tested=False)
    rows, played = rows[:, ~played.stored], played.without_storage()
    b_values = played.b_values(PAPER_GRADIENT_T_PER_M)
    if not played.is_train:
        rows, b_values = _by_echo(rows, noise_sds, played, b_values)
    labels = np.arange(1, len(rows) + 1) if numbers is None else np.asarray(numbers, dtype=np.int64)
    if labels.shape != (len(rows),):
        raise InputError(
            f"There are {len(rows)} repetitions and {labels.size} numbers for them.",
            "Give one number for each.",
        )
    present = np.isfinite(rows)
    held, heard = (present & (rows != 0)).any(axis=1), present.any(axis=0)
    heard &= present[held].any(axis=0)
    if held.sum() < 2 or heard.sum() < MIN_ECHOES:
        return Steadiness(steady=True, tested=False)
    departures = find_departures(rows[np.ix_(held, heard)], noise_sds[held], b_values[heard])
    found = _judge(departures, find_blocks(departures), labels[held])
    notes: tuple[str, ...]
    if not found.steady and played.is_train and labels[0] == 1 and _starts_rested(rows, noise_sds):
        later = check_steadiness(rows[1:], played, noise_sds[1:], labels[1:])
        (_, end), *others = later.blocks or ((1, int(labels[-1])),)
        blocks, notes = ((1, end), *others), (*later.notes, _RESTED)
        if later.block_size:  # equal blocks count from the first repetition
            starts = [np.searchsorted(labels, [first]) for first, _ in blocks]
            size = _block_size(starts, len(labels), later.change == "drift")
            later = replace(later, block_size=size)
        if later.steady or (blocks, later.outliers) != (found.blocks, found.outliers):
            return replace(later, tested=True, blocks=blocks, notes=notes)
    size_change = _size_change(departures)
    notes = ()
    if size_change and found.steady:
        notes = (
            note(
                "signal-size-changed",
                f"The signal {'rose' if size_change > 0 else 'fell'} by {abs(size_change):.0%} "
                "over the repetitions, but its decay kept its shape. That points to the gain, the "
                "phase or the amount of sample, and does not bias D_inst.",
            ),
        )
    return replace(found, size_change=size_change, notes=notes)


def _starts_rested(rows: Floats, noise_sds: Floats) -> bool:
    """Whether the first repetition is the next ones plus a small decay, from a long T1.

    A change of diffusion adds nothing to the first echo, and much to later ones.
    """
    following = rows[1 : 1 + _COMPARED_WITH_FIRST]
    excess = rows[0] - following.mean(axis=0)
    doubt = _RESTED_SDS * noise_sds[0] * np.sqrt(1 + 1 / len(following))
    return bool(
        doubt < excess[0] < _MOST_RESTED_SHARE * following[:, 0].mean()
        and -doubt < excess.min()
        and excess.max() < excess[0] + doubt
    )


def _by_echo(
    rows: Floats, noise_sds: Floats, played: Played, b_values: Floats
) -> tuple[Floats, Floats]:
    """Each readout as one point, scaled so that noise and scatter together are alike in all."""
    first = np.flatnonzero(np.diff(played.echo_of, prepend=-1))
    precision = np.add.reduceat(played.relative_noise**-2, first)
    rows = np.add.reduceat(rows / played.relative_noise**2, first, axis=1) / np.sqrt(precision)
    if (known := noise_sds[noise_sds > 0]).size:
        size = np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1)
        rows = rows / np.hypot(1, SOUND_SCATTER_SD * size / np.median(known))
    return rows, b_values[first]


def _judge(departures: Departures, blocks: list[Integers], labels: Integers) -> Steadiness:
    outliers = tuple(np.delete(labels, np.concatenate(blocks)).tolist())
    everything = ((int(labels[0]), int(labels[-1])),)
    scatter = max(departures.noise_excess, scatter_in_blocks(departures, blocks))
    many = len(outliers) > max(2, _OUTLIER_SHARE * len(labels))
    drifts = len(blocks) > 1 and _drifts(departures, blocks)
    if not drifts and (many or (len(blocks) == 1 and scatter > 1)):
        scattered = warning(
            "repetitions-scatter",
            "The repetitions disagree by more than their noise, with no single step or trend, so "
            "the bands of their mean are too narrow.",
            "Look at each repetition, and check for "
            "vibration, flow, interference or an unsteady temperature.",
        )
        return Steadiness(False, change="scatter", blocks=everything, warnings=(scattered,))

    resolved = True
    # The ends and the steep parts of a gradual change look like outliers, and are none.
    if drifts or _passes_through(departures, blocks):
        stretches, resolved = find_stretches(departures)
        if len(stretches) > 1:
            blocks, outliers = stretches, ()
    warnings = [_about_outliers(outliers)] if outliers else []
    if len(blocks) == 1:
        change: Change = "outliers" if outliers else "none"
        return Steadiness(
            not outliers, True, change, None, outliers, everything, warnings=tuple(warnings)
        )
    spans = tuple((int(labels[each[0]]), int(labels[each[-1]])) for each in blocks)
    return Steadiness(
        steady=False,
        change="drift" if drifts else "step",
        from_repetition=spans[1][0],
        outliers=outliers,
        blocks=spans,
        block_size=_block_size(blocks, len(labels), drifts),
        warnings=(_about_change(departures, blocks, spans, drifts, resolved), *warnings),
    )


def _passes_through(departures: Departures, blocks: list[Integers]) -> bool:
    """Whether the outliers between the first two blocks lie on the way from one to the other."""
    if len(blocks) < 2 or not (between := np.arange(blocks[0][-1] + 1, blocks[1][0])).size:
        return False
    before, on_the_way, after = (
        block_mean(departures, members) for members in (blocks[0], between, blocks[1])
    )
    return bool((on_the_way - before) @ (after - on_the_way) > 0)


def _drifts(departures: Departures, blocks: list[Integers]) -> bool:
    """Whether a line in time explains more than one step and as much as all, or many go one way."""
    means = np.array([block_mean(departures, members) for members in blocks])
    moves = np.diff(means @ (means[-1] - means[0]))
    if len(blocks) > 3 and (moves > 0).mean() > 0.75:
        return True
    kept = np.concatenate(blocks)
    sizes, smooth = departures.sizes[kept], departures.smooth[kept]

    def explained(course: np.ndarray) -> float:
        centred = sizes * (course - sizes**2 @ course / (sizes @ sizes))
        return float(((centred @ smooth) ** 2).sum() / max(centred @ centred, 1e-300))

    best_step = max(explained(kept >= members[0]) for members in blocks[1:])
    weights = np.array([(departures.sizes[members] ** 2).sum() for members in blocks])
    all_steps = weights @ ((means - weights @ means / weights.sum()) ** 2).sum(axis=1)
    return bool(explained(kept) > max(1.001 * best_step, all_steps - _STEP_COST * len(blocks)))


def _block_size(blocks: list[Integers], count: int, drifts: bool) -> int:
    starts = [int(members[0]) for members in blocks[1:]]
    fitting = int(np.gcd.reduce(starts))
    if not drifts and fitting * 10 >= count:
        return fitting
    return max(count // max(2 * len(blocks), 5), 1)


def _size_change(departures: Departures) -> float:
    """Between the first and the last third. Medians, as the first scan meets a rested sample."""
    sizes = departures.sizes * departures.noise_sd
    count = max(len(sizes) // 3, 1)
    first, last = float(np.median(sizes[:count])), float(np.median(sizes[-count:]))
    sd = float(np.median(departures.noise_sd)) * np.sqrt(np.pi / count)
    if first <= 0 or abs(last - first) < max(_SIZE_SDS * sd, _LEAST_SIZE_CHANGE * first):
        return 0.0
    return last / first - 1


def _about_change(
    departures: Departures,
    blocks: list[Integers],
    spans: tuple[tuple[int, int], ...],
    drifts: bool,
    resolved: bool,
) -> Notice:
    later = blocks[-1] if drifts else blocks[1]
    faster = (block_mean(departures, later) - block_mean(departures, blocks[0]))[0]
    doubt = np.sqrt(sum(1 / (departures.sizes[each] ** 2).sum() for each in (blocks[0], later)))
    how = "have another shape"
    if abs(faster) > 3 * doubt:
        how = "decay faster" if faster > 0 else "decay more slowly"
    what = "drifted during the run" if drifts else "changed during the run"
    stretches = _listed([f"{first}-{last}" if last > first else str(last) for first, last in spans])
    return warning(
        "sample-changed",
        f"The sample {what}: from repetition {spans[1][0]} on, the echoes {how}. The mean of all "
        "repetitions mixes the sample before and after the change.",
        f"Analyse them in blocks: {stretches}."
        + ("" if resolved else " The sample changes even within some of these."),
    )


def _about_outliers(outliers: tuple[int, ...]) -> Notice:
    text = f"Repetition {outliers[0]} disagrees with the others beyond its noise."
    if len(outliers) > 1:
        numbers = _listed([str(number) for number in outliers])
        text = f"Repetitions {numbers} disagree with the others beyond their noise."
    return warning("repetition-outliers", text, f"Leave {'them' if outliers[1:] else 'it'} out.")


def _listed(words: list[str]) -> str:
    more = len(words) - _LISTED
    return ", ".join(words) if more <= 4 else f"{', '.join(words[:_LISTED])} and {more} more"
