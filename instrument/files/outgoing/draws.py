"""A result's draws from the posterior and the prior, in the groups that ArviZ reads."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.quantities import QUANTITIES
from analysis.results import DiffusionResult, Draws
from instrument.files.outgoing.result_arrays import Metadata, valid_text
from instrument.store import storage
from sequences.errors import InputError

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1


def draws_tree(result: DiffusionResult, metadata: Metadata) -> "xarray.DataTree":
    """A group for each of its `kept_draws`, with one chain. Each group says what it is of."""
    import xarray

    assert result.kept_draws
    about: dict[str, Any] = {
        **metadata,
        "format_version": FORMAT_VERSION,
        "inference_library": "sg-tieta",
        "inference_library_version": metadata["software_version"],
        "analysis_version": result.analysis_version,
        "seed": str(result.seed),  # it may be too large for a number in NetCDF
        **{f"{name}_version": version for name, version in result.libraries.items()},
        "warnings": " | ".join(result.warnings),
    }
    about = {key: _attribute(value) for key, value in about.items()}
    groups = {name: _group(draws, result, about) for name, draws in result.kept_draws.items()}
    return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=about), **groups})


def _attribute(value: Any) -> Any:
    """NetCDF has no booleans, and its text ends at a NUL."""
    if isinstance(value, str):
        return valid_text(value).replace("\0", " ")
    return int(value) if isinstance(value, bool) else value


def _group(draws: Draws, result: DiffusionResult, about: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    of_bins = {"long_name": "D_inst", "units": "µm²/ms"}
    arrays: dict[str, Any] = {
        "d_inst_um2_per_ms": (("chain", "draw", "bin"), draws.d_inst[None], of_bins)
    }
    for key, values in draws.quantities.items():
        named = {"long_name": QUANTITIES[key].name, "units": QUANTITIES[key].unit or "1"}
        arrays[key] = ("chain", "draw"), values[None], named
    edges_us = result.d_inst.edges_us
    coordinates = {
        "chain": [0],
        "draw": range(len(draws.d_inst)),
        "bin": result.d_inst.bin_names,
        "bin_start_us": ("bin", edges_us[:-1]),
        "bin_end_us": ("bin", edges_us[1:]),
    }
    return xarray.Dataset(arrays, coordinates, about)


def check_draws_path(path: Path) -> None:
    """Refuse a name that is taken or is not NetCDF's. Call it before any long work."""
    if path.suffix.lower() != ".nc":
        raise InputError(f"{path} is not the name of a NetCDF file.", "End its name in .nc.")
    storage.refuse_existing(path)


def save_draws(tree: "xarray.DataTree", path: Path) -> None:
    """Write a new NetCDF 4 file, which has groups as NetCDF 3 has not."""
    with (
        InputError.if_system_fails("The draws cannot be packed", "Check the free space."),
        tempfile.TemporaryDirectory() as folder,
    ):
        tree.to_netcdf(packed := Path(folder, "draws.nc"), engine="h5netcdf")
        content = packed.read_bytes()
    storage.write_new_file(path, content)
