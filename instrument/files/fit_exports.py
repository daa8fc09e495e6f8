"""A fit for other programs: its values, its points and any distribution, each as a table."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from analysis.fits import BValueFit, DiffusionFit, ProfileFit
from instrument.files.fit_results import FileFit
from instrument.files.outgoing.sheets import SHEET_FORMATS, Cell, write_sheet
from instrument.store import storage

Row = dict[str, Cell]


def _single_values(fit: BaseModel) -> Row:
    return {name: value for name, value in fit if not isinstance(value, list | tuple)}


def _own_tables(result: FileFit) -> dict[str, list[Row]]:
    fit = result.fit
    if isinstance(fit, ProfileFit):
        return {"fit": [*map(_single_values, fit.profile)]}
    axis = "b_ms_per_um2" if isinstance(fit, BValueFit) else "time_ms"
    skipped = zip(getattr(fit, f"skipped_{axis}"), fit.skipped_measured, strict=True)
    points: list[tuple[Cell, ...]] = [(x, measured, None) for x, measured in skipped]
    points += zip(getattr(fit, axis), fit.measured, fit.fitted, strict=True)
    name = "tau_ms" if isinstance(fit, DiffusionFit) else axis
    tables = {
        "fit": [_single_values(fit)],
        "points": [dict(zip((name, "measured", "fitted"), one, strict=True)) for one in points],
    }
    if spread := result.distribution:
        tables["fit"][0] |= {k: v for k, v in _single_values(spread).items() if "log_mean" in k}
        grid = zip(spread.grid_t2_ms, spread.fractions, strict=True)
        tables["distribution"] = [{"t2_ms": t2_ms, "fraction": share} for t2_ms, share in grid]
    return tables


def _tables(result: FileFit) -> dict[str, list[Row]]:
    """Each row names its sample, and says whether it is simulated."""
    tables: dict[str, list[Row]] = {}
    for sample, one in (result.samples or {"": result}).items():
        about: Row = {"sample": sample, "simulated": result.simulated}
        shared = [notice for notice in result.notes if notice.level != "note"]
        doubts: Row = {"warnings": " ".join(dict.fromkeys([*one.warnings, *shared]))}
        for name, rows in _own_tables(one).items():
            more = doubts if name == "fit" else {}
            tables.setdefault(name, []).extend(about | row | more for row in rows)
    return tables


def _columns(rows: list[Row]) -> dict[str, NDArray[Any]]:
    """Text as objects, and all else as numbers with NaN where there is none."""
    return {
        name: np.array([row[name] for row in rows], object if isinstance(first, str) else float)
        for name, first in rows[0].items()
    }


def _mat(tables: dict[str, list[Row]]) -> bytes:
    from scipy.io import savemat

    buffer = io.BytesIO()
    structs = {name: _columns(rows) for name, rows in tables.items()}
    savemat(buffer, structs, do_compression=True, oned_as="column")
    return buffer.getvalue()


def _netcdf(tables: dict[str, list[Row]]) -> bytes:
    import xarray

    variables = {
        name if table == "fit" else f"{table}_{name}": (table, column)
        for table, rows in tables.items()
        for name, column in _columns(rows).items()
    }
    return bytes(xarray.Dataset(variables).to_netcdf(engine="scipy"))


def export_fit(path: Path, result: FileFit) -> list[Path]:
    """Write the format that the suffix names, and return the files made.

    A sheet holds one table, so the points and any distribution get files beside it.
    """
    file_format = storage.new_file_format(path, (*SHEET_FORMATS, "mat", "nc"), "export")
    tables = _tables(result)
    if write := {"mat": _mat, "nc": _netcdf}.get(file_format):
        storage.write_new_file(path, write(tables))
        return [path]
    paths = [path if name == "fit" else path.with_stem(f"{path.stem}-{name}") for name in tables]
    for file in paths:
        storage.refuse_existing(file)
    return [write_sheet(file, rows) for file, rows in zip(paths, tables.values(), strict=True)]
