"""The variables in MATLAB's binary files."""

import io
import warnings
from typing import Any

import numpy as np

from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath, read_bytes

Variable = np.ndarray | str | list[str] | dict[str, Any]  # a real matrix, a text, several texts, or a structure

_HDF5 = b"MATLAB 7.3"


def variables_in(path: FilePath, *, structures: bool = False) -> dict[str, Variable]:
    """By name. `structures`, unless they are wanted, objects and complex numbers are left out."""
    content = read_bytes(path)
    try:
        found = _from_hdf5(content) if content.startswith(_HDF5) else _from_classic(content)
    except Exception as error:  # a damaged file raises whatever its decoder happens to
        raise InputError(f"{path} is not a readable .mat file ({error}). Save it again, with -v7.") from None
    return {
        name: value for name, value in found.items() if value is not None and (structures or type(value) is not dict)
    }


def _from_classic(content: bytes) -> dict[str, Variable | None]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        return {name: _plain(value) for name, value in loadmat(io.BytesIO(content)).items()}


def _plain(value: Any) -> Variable | None:
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names and value.size == 1:
        return _structure({name: _plain(value[name].item()) for name in value.dtype.names})
    if value.dtype.kind in "biuf":
        return value.astype(float)
    if value.dtype.kind == "U":
        rows = [str(row).rstrip() for row in value.flat]
        return rows[0] if len(rows) == 1 else rows
    return _texts([_plain(cell) for cell in value.flat]) if value.dtype == object else None


def _structure(fields: dict[str, Variable | None]) -> dict[str, Variable]:
    return {name: value for name, value in fields.items() if value is not None}


def _texts(cells: list[Variable | None]) -> list[str] | None:
    texts = [cell for cell in cells if isinstance(cell, str)]
    return texts if len(texts) == len(cells) else None


def _from_hdf5(content: bytes) -> dict[str, Variable | None]:
    import h5py

    def plain(entry: Any) -> Variable | None:
        if not isinstance(entry, h5py.Dataset) or entry.attrs.get("MATLAB_empty") or entry.external:
            return None
        kind, values = entry.attrs.get("MATLAB_class"), np.transpose(entry[()])
        if kind == b"cell":
            return _texts([plain(file[cell]) for cell in values.flat])
        return _plain(np.array(["".join(map(chr, row)) for row in values]) if kind == b"char" else values)

    with h5py.File(io.BytesIO(content)) as file:
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        return {name: plain(file[name]) for name in own}
