"""The stored form of a `Gram`, in files and in pickles. docs/large-data.md lists its fields."""

import hashlib
import math
import os
import zipfile
from typing import IO, Any, TypeAlias

import numpy as np

from gramsvd._atomic import replacing
from gramsvd._core.passes import Summary
from gramsvd._core.runtime import MAX_COLUMNS
from gramsvd._types import Array

State: TypeAlias = dict[str, Any]
Labels: TypeAlias = tuple[str, ...] | None

FORMAT = "gramsvd.Gram"
# Version 2 adds the total weight. It is written only if some weight is neither 0 nor 1, so
# that older releases read whatever they can.
VERSION = 2
DTYPES = ("float32", "float64", "complex64", "complex128")
# Deflate cannot expand its input by more.
MAX_EXPANSION = 1032


def _digest(state: State) -> str:
    """Of every other field, the same on a machine of either byte order."""
    digest = hashlib.sha256()
    for name in sorted(state.keys() - {"sha256"}):
        array = np.asarray(state[name])
        digest.update(f"{name}{array.shape}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def to_state(center: bool, summary: Summary | None, labels: Labels) -> State:
    fields: State = {"format": FORMAT, "version": np.int64(1), "center": center}
    if summary is not None:
        fields |= {
            "dtype": summary.dtype.name,
            "rows": np.int64(summary.rows),
            "noise": summary.noise,
            "exponent": summary.exponent.astype(np.int32),
            "gram": np.tril(summary.gram),
            "mean": summary.means.copy(),
        }
        if labels:  # a release that does not know this field passes over it
            fields["labels"] = np.array(labels, str)
        if summary.given_weight:
            fields |= {"version": np.int64(2), "weight": np.array(summary.weight, np.float64)}
    return {
        name: np.asarray(value) for name, value in {**fields, "sha256": _digest(fields)}.items()
    }


def _field(state: State, name: str, kind: str, shape: tuple[int, ...] = ()) -> Array:
    array = np.asarray(state.get(name))
    if array.dtype.kind != kind or array.shape != shape:
        raise ValueError(f"its field {name!r} is missing, or has the wrong type or shape")
    if kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"its field {name!r} is not finite")
    return array


def _summary(state: State, center: bool, version: int) -> Summary:
    name, width = _field(state, "dtype", "U").item(), np.size(state.get("exponent", ()))
    exponent = _field(state, "exponent", "i", (width,))
    gram, mean = (
        _field(state, "gram", "f", (2, width, width)),
        _field(state, "mean", "f", (2, width)),
    )
    rows, noise = _field(state, "rows", "i").item(), _field(state, "noise", "f").item()
    parts = 2 if name.startswith("complex") else 1
    sound = name in DTYPES and width % parts == 0 and width <= parts * MAX_COLUMNS
    if not sound or rows < 0 or not 0 <= noise < 1 or (abs(exponent.astype(float)) > 1100).any():
        raise ValueError("its fields are out of range")
    weight = None
    if version == 2:
        if "weight" not in state:
            raise ValueError(
                "it claims format version 2 but has no weight; if a later release wrote it, "
                "upgrade gramsvd"
            )
        high, low = weight = tuple(_field(state, "weight", "f", (2,)).tolist())
        if not abs(low) < high:
            raise ValueError("its weight is out of range")
    summary = Summary(width, width, np.dtype(name), center, rows, noise, weight)
    summary.exponent[...], summary.gram[...], summary.means[...] = exponent, gram, mean
    return summary


def from_state(state: State, source: str) -> tuple[bool, Summary | None, Labels]:
    if not isinstance(state, dict) or str(state.get("format")) != FORMAT:
        raise ValueError(f"{source} is not a saved Gram")
    try:
        version = _field(state, "version", "i").item()
        if version <= VERSION:
            if _field(state, "sha256", "U").item() != _digest(state):
                raise ValueError("its checksum does not match")
            center = _field(state, "center", "b").item()
            summary = _summary(state, center, version) if "rows" in state else None
            if summary is None or "labels" not in state:
                return center, summary, None
            return center, summary, tuple(_field(state, "labels", "U", (summary.columns,)).tolist())
    except ValueError as error:
        raise ValueError(f"{source} is a damaged Gram: {error}") from None
    raise ValueError(
        f"{source} has format version {version}, which is newer than the {VERSION} that this "
        "gramsvd reads; upgrade gramsvd"
    )


def write(path: str | os.PathLike[str], state: State) -> None:
    with replacing(path) as file:
        np.savez(file, **state)


def _read_array(member: IO[bytes], limit: int) -> Array:
    """`numpy.load` would allocate whatever size the header claims."""
    if np.lib.format.read_magic(member) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    if math.prod(shape) * max(dtype.itemsize, 1) > limit:
        raise ValueError(f"an array claims the shape {shape}, which the file is too small to hold")
    member.seek(0)
    return np.lib.format.read_array(member, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> State:
    with open(path, "rb") as file:
        size, state = os.fstat(file.fileno()).st_size, {}
        try:
            with zipfile.ZipFile(file) as archive:
                names = archive.namelist()
                for name in names if "format.npy" in names else []:
                    limit = min(archive.getinfo(name).file_size, MAX_EXPANSION * size)
                    with archive.open(name) as member:
                        state[name.removesuffix(".npy")] = _read_array(member, limit)
        except MemoryError:
            raise
        except Exception as error:  # damage surfaces from the parsers as almost any type
            raise ValueError(
                f"{os.fspath(path)} is damaged, or is not a saved Gram: {error}"
            ) from error
    return state
