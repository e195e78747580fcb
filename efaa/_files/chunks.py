"""Reading an HDF5 dataset with memory in proportion to its size, however it is cut into chunks."""

import math
import zlib
from contextlib import suppress
from itertools import product
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from efaa._files.reader import Refusal

_SLAB_CHUNKS = 1024  # HDF5 takes some 4 KiB for each chunk that one read touches
_MAX_CHUNK_BYTES = 2**28  # unless the dataset itself is larger
_MAX_UNWRITTEN = 2**20  # chunks that the file declares and does not hold


def read_dataset(dataset: h5py.Dataset) -> NDArray[Any]:
    """All of a dataset whose shape has passed, read in slabs of a few chunks."""
    check_storage(dataset)
    if not dataset.chunks:
        return dataset[...]
    slab, room = list(dataset.chunks), _SLAB_CHUNKS
    for axis, count in reversed(list(enumerate(_grid(dataset)))):
        slab[axis] *= min(count, room)
        room //= min(count, room)
    array = np.empty(dataset.shape, dataset.dtype)
    for corner in product(*(range(0, size, step) for size, step in zip(dataset.shape, slab))):
        where = tuple(slice(start, start + step) for start, step in zip(corner, slab))
        array[where] = dataset[where]
    return array


def check_storage(dataset: h5py.Dataset) -> None:
    """Refuse a dataset that would take far more memory or time than its data call for."""
    if dataset.size > _MAX_UNWRITTEN and not dataset.id.get_storage_size():
        raise Refusal("the array was declared, but never written; save it again")
    if not dataset.chunks:
        return
    if math.prod(_grid(dataset)) - dataset.id.get_num_chunks() > _MAX_UNWRITTEN:
        raise Refusal("most of the array was never written; save only the part that was")
    chunk_bytes = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
    if chunk_bytes > max(_MAX_CHUNK_BYTES, dataset.nbytes):
        raise Refusal(f"the array is stored in oversized chunks of {chunk_bytes} bytes; save it with smaller ones")
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, filters)):
        raise Refusal("the array is under a compression that h5py lacks; save it with gzip, or none")
    if filters:
        limit, layers = 2 * chunk_bytes + 1024, filters.count(h5py.h5z.FILTER_DEFLATE)  # filters may add a little
        dataset.id.chunk_iter(lambda chunk: _check_chunk(dataset, chunk, limit, layers))


def _grid(dataset: h5py.Dataset) -> list[int]:
    """The number of chunks along each axis."""
    return [math.ceil(size / side) for size, side in zip(dataset.shape, dataset.chunks)]


def _check_chunk(dataset: h5py.Dataset, chunk: Any, limit: int, layers: int) -> None:
    """HDF5 unpacks a chunk to its end, whatever size it should have. So we first try it within a limit."""
    size = chunk.size
    with suppress(zlib.error):  # HDF5 knows whether a chunk is damaged, or was left unpacked
        data = dataset.id.read_direct_chunk(chunk.chunk_offset)[1] if size <= limit else b""
        for _ in range(layers):
            data = zlib.decompressobj().decompress(data, limit + 1)
            size = max(size, len(data))
    if size > limit:
        raise ValueError("a chunk holds far more data than its shape allows")
