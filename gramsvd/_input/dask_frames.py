"""Dask frames become Dask arrays.

Dask optimises each frame that it converts, so that two selections of one frame no longer share
their tasks. A shuffle, as in `merge`, then runs twice, and leaves the rows in two different orders.
The frames of one problem are therefore converted together, into one graph.
"""

import math
import uuid
from functools import partial
from typing import Any

import numpy as np

from gramsvd._input import tables
from gramsvd._optional import is_a
from gramsvd._rows.labels import as_text, check_order
from gramsvd._types import Array, DType

# How the first or the middle task of a shuffle is named, on disk and between workers. Both kinds
# leave the rows in the order in which they happened to arrive.
SHUFFLE_TASKS = ("zpartd-", "shuffle-barrier-")


def is_frame(value: Any) -> bool:
    return is_a(value, "dask.dataframe", "DataFrame", "Series")


def _shuffles_among(keys: Any) -> set[str]:
    names = (key[0] if isinstance(key, tuple) else key for key in keys)
    return {name for name in names if isinstance(name, str) and name.startswith(SHUFFLE_TASKS)}


def shuffles(array: Any) -> set[str]:
    """Those that a Dask array's rows may have gone through."""
    layers = array.dask.layers.values()
    return _shuffles_among(key for layer in layers if layer.is_materialized() for key in layer)


def _values(name: str, dtype: DType, labels: tuple[str, ...] | None, partition: Any) -> Array:
    check_order(as_text(tables.labels(partition)), labels, f"a partition of {name}", "the frame")
    return tables.dense_values(partition, name).astype(dtype, copy=False)


def _under(key: Any, task: Any) -> Any:
    """A frame's aliases may carry their target's key, which the optimiser of arrays trips over."""
    return type(task)(key, task.target) if is_a(task, "dask._task_spec", "Alias") else task


def _graphs(frames: list[Any]) -> tuple[list[Any], dict[Any, Any]]:
    """The frames as they will be computed, and all their tasks."""

    def joined(each: list[Any]) -> tuple[list[Any], dict[Any, Any]]:
        tasks = (item for frame in each for item in frame.__dask_graph__().items())
        return each, {key: _under(key, task) for key, task in tasks}

    if not all(hasattr(frame, "simplify") for frame in frames):  # Dask's older frames
        return joined(frames)
    if len(frames) == 1:
        return joined([frames[0].optimize()])
    _, graph = joined(frames)
    if _shuffles_among(graph):
        return frames, graph
    # This drops unused columns where they are read. It fuses no tasks, so shared ones stay so.
    return joined([frame.simplify() for frame in frames])


def as_arrays(frames: dict[str, Any]) -> dict[str, Any]:
    """The keys are the arguments' names."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    types = [tables.partition_type(frame._meta, name) for name, frame in frames.items()]
    computed, graph = _graphs(list(frames.values()))
    shared, arrays = f"gramsvd-frames-{uuid.uuid4().hex}", {}
    for name, frame, dtype in zip(frames, computed, types, strict=True):
        own, columns = f"gramsvd-values-{uuid.uuid4().hex}", frame._meta.shape[1:]
        values = partial(_values, name, dtype, as_text(tables.labels(frame._meta)))
        keys = frame.__dask_keys__()
        layer = {(own, i, *(0,) * len(columns)): (values, key) for i, key in enumerate(keys)}
        tasks = HighLevelGraph({shared: graph, own: layer}, {shared: set(), own: {shared}})
        chunks = (math.nan,) * len(keys), *((size,) for size in columns)
        arrays[name] = da.Array(tasks, own, chunks, meta=np.empty((0, *columns), dtype))
    return arrays
