"""A part of `accuracy`: spin echoes that Williamson et al. measured (PNAS Nexus 2, pgad056)."""

from pathlib import Path

import numpy as np

from analysis.pipeline import AnalysisOptions, analyze_spin_echoes
from benchmarks.figures import show, skip
from benchmarks.parts import Job

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
D0, CORD_T2_MS = 2.17, 163.0
AUTHORS_RADII_UM = {"cord1": 0.99, "cord2": 1.02}


def measured(job: Job) -> None:
    """Two spinal cords with T2 = 163 ms given, and cerebrospinal fluid; D0 = 2.17 where given."""
    if not DATA.is_dir():
        skip("Measured spin echoes", "../shared/data is absent")
        return
    for d0, words in ((D0, "D0 given"), (None, "D0 fitted")):
        for name, authors_um in AUTHORS_RADII_UM.items():
            tau_ms, signal = _read(DATA / "spinal-cord" / f"{name}.csv")
            options = AnalysisOptions(d0_um2_per_ms=d0, t2_ms=CORD_T2_MS)
            result = analyze_spin_echoes(signal, 1000 * tau_ms, options)
            fit, label = result.decay, f"{name}, {words}"
            relaxed = np.exp(-np.array(fit.time_us) / 1000 / CORD_T2_MS)
            misfit = 100 * (fit.fitted * relaxed - fit.measured) / fit.measured[0]
            rms = np.sqrt(np.mean(misfit**2))
            show(f"{label}: RMS residual, of the first point", rms, "%", at_most=0.3)
            show(f"{label}: largest residual", np.abs(misfit).max(), "%")
            show(f"{label}: called restricted ({result.verdict})", result.restricted, at_least=1)
            rest = analyze_spin_echoes(signal, 1000 * tau_ms, options.changed(skip=1)).d_inst
            inside = np.less(rest.low, result.d_inst.value) & np.less(
                result.d_inst.value, rest.high
            )
            show(f"{label}: bins within the band without the first point", 100 * inside.mean(), "%")
            found = result.derived.d0_um2_per_ms
            show(f"{label}: solvent's D0", found.value, f"({found.low:.2f} to {found.high:.2f})")
            trapped = result.derived.trapped
            if trapped and (radius := trapped.radius_um):
                show(f"{label}: trapped", 100 * trapped.fraction.value, "%")
                remark = f"µm ({radius.low:.2f} to {radius.high:.2f}; the authors: {authors_um})"
                show(f"{label}: its mean radius", radius.value, remark)
        (path,) = (DATA / "mouse-spin-echo").glob("*.csv")
        tau_ms, signal = _read(path)
        # The first point reads low, and the authors leave it out.
        for first, points in ((0, "all points"), (1, "without the first")):
            options = AnalysisOptions(d0_um2_per_ms=d0)
            result = analyze_spin_echoes(signal[first:], 1000 * tau_ms[first:], options)
            label = f"fluid, {words}, {points}: called restricted ({result.verdict})"
            show(label, result.restricted, at_most=0)


def _read(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
