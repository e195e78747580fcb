"""Files that would cost far more memory or time than their data call for."""

import struct
import sys
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from efaa import load_channel
from efaa._files import hdf5, octave, variables
from efaa._files.reader import FileReader
from tests.files.helpers import STACK, cell, element, refused, save_mat, save_v73, structs, v5_array, v5_header

H = STACK[0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.h5"


@pytest.mark.parametrize("sides", [(1, 3, 2), (1, 1, 1), (2, 2, 1), (5, 1, 2), (9, 9, 9)])
@pytest.mark.parametrize(
    "filters", [{}, {"compression": "gzip", "shuffle": True, "fletcher32": True}, {"compression": "lzf"}]
)
def test_slabs_join_up(path, monkeypatch, sides, filters):
    monkeypatch.setattr(hdf5, "_SLAB_CHUNKS", 4)
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=STACK, chunks=sides, maxshape=(None,) * 3, **filters)
    assert_array_equal(load_channel(path), STACK)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak of memory from Linux")
@pytest.mark.parametrize(("shape", "sides"), [((150_000, 2, 1), (1, 2, 1)), ((1, 400, 375), (1, 1, 1))])
def test_many_chunks_take_little_memory(path, python, shape, sides):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("H", shape, "f4", chunks=sides)
        for index in np.ndindex(*(size // side for size, side in zip(shape, sides))):
            dataset.id.write_direct_chunk(index, np.ones(sides, "f4").tobytes())
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    printed = python(f"from efaa import load_channel; {peak}; assert load_channel({str(path)!r}).all(); {peak}")
    before, after = map(int, printed.split())
    assert after - before < 25_000  # KiB


@pytest.mark.parametrize("layers", [1, 2])
def test_a_chunk_that_unpacks_to_more_than_its_shape(path, layers):
    settings, packed = h5py.h5p.create(h5py.h5p.DATASET_CREATE), bytes(2**24 + 2**16)
    settings.set_chunk((64, 64))
    for _ in range(layers):
        settings.set_deflate(1)
        packed = zlib.compress(packed, 6)
    with h5py.File(path, "w") as file:
        space = h5py.h5s.create_simple((64, 64))
        h5py.h5d.create(file.id, b"H", h5py.h5t.IEEE_F64LE, space, settings).write_direct_chunk((0, 0), packed)
    refused(path, "damaged.*a chunk holds far more data")


def test_a_chunk_that_is_stored_far_larger_than_its_shape(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (4, 4), "f8", compression="lzf").id.write_direct_chunk((0, 0), bytes(2**24))
    refused(path, "damaged.*a chunk holds far more data")


def test_a_chunk_that_was_left_unpacked_is_read(path):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("H", H.shape, complex, chunks=H.shape, compression="gzip")
        dataset.id.write_direct_chunk((0, 0), H.tobytes(), filter_mask=1)
    assert_array_equal(load_channel(path), [H])


@pytest.mark.parametrize("variable", ["C", "S.H"])
def test_the_chunks_of_cells_and_structs_are_checked_too(path, variable):
    save_v73(path, {})
    with h5py.File(path, "r+") as file:
        references = file.create_dataset(variable.replace(".", "/"), (2, 1), h5py.ref_dtype, compression="gzip")
        references.id.write_direct_chunk((0, 0), zlib.compress(bytes(2**16)))
    refused(path, "a chunk holds far more data", variable=variable)


WIDE = np.dtype({"names": ["real", "imag"], "formats": ["f8", "f8"], "offsets": [0, 8], "itemsize": 2**16})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (4, 4), "chunks": (2**13, 2**13), "maxshape": (None, None)}, "oversized chunks"),
        ({"shape": (64, 64), "dtype": WIDE}, "record of 65536 bytes"),
        ({"shape": (2048, 2048)}, "declared, but never written"),
        ({"shape": (4, 4), "compression": 32123, "allow_unknown_filter": True}, "compression that h5py lacks"),
    ],
)
def test_unusable_storage_spoils_nothing_beside_it(path, options, cause):
    with h5py.File(path, "w") as file:
        file.create_dataset("G", **{"dtype": "f8"} | options)
        file.create_dataset("H", data=STACK)
    refused(path, cause, variable="G")
    assert_array_equal(load_channel(path, variable="H"), STACK)


def test_a_large_array_may_be_one_chunk(path, monkeypatch):
    monkeypatch.setattr(hdf5, "_MAX_CHUNK_BYTES", 64)
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=STACK, chunks=STACK.shape)
    assert_array_equal(load_channel(path), STACK)


def test_millions_of_unwritten_chunks_are_not_looked_for(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (2048, 1024), "f4", chunks=(1, 1))[0, 0] = 1
    refused(path, "most of the array was never written")


def test_the_work_on_fields_and_cells_is_limited(mat, monkeypatch):
    path = mat(C=cell(*[H] * 20))
    monkeypatch.setattr(FileReader, "most_visits", 15)
    refused(path, "too large: over 15 fields and cells")


def test_the_work_on_skipped_fields_is_limited(tmp_path, monkeypatch):
    path = save_mat(tmp_path / "h.mat", "v6", {"S": structs(**dict.fromkeys("abcdefgh", [1.0] * 5))})
    monkeypatch.setattr(FileReader, "most_visits", 30)
    refused(path, "too large: over 30 fields and cells", variable="S(5).a")


def test_structs_with_a_million_names_are_refused(tmp_path):
    record = v5_array(2, (1, 1), element(5, struct.pack("<i", 1)) + element(1, bytes(2**20)))
    (tmp_path / "h.mat").write_bytes(v5_header(b"") + v5_array(1, (1, 3), record * 3))
    refused(tmp_path / "h.mat", "too large: over 2000000 fields and cells")


def test_a_large_cell_array_from_matlab_is_skipped_in_one_step(tmp_path, monkeypatch):
    path = save_mat(tmp_path / "h.mat", "v6", {"log": cell(*range(50)), "H": H})
    monkeypatch.setattr(FileReader, "most_visits", 30)
    assert_array_equal(load_channel(path, variable="H"), [H])


@pytest.mark.slow
def test_the_work_on_hdf5_is_in_proportion_to_the_file(path):
    save_v73(path, {"s": dict.fromkeys("abcdefghijklmnopqrstuvwxyz", 1.0)})
    with h5py.File(path, "r+") as file:
        file.create_dataset("C", data=[[file["s"].ref]] * 1500, dtype=h5py.ref_dtype)
    with pytest.raises(ValueError, match=r"too large: over 3\d{4} fields and cells"):
        load_channel(path, variable="C.z")


def test_the_cells_of_all_levels_count_together(mat, monkeypatch):
    path = mat(C=cell(*[cell(H, H, H)] * 3))
    monkeypatch.setattr(variables, "MAX_CELLS", 8)
    refused(path, "'C' is too large: the limit is 8 cells")


def test_the_search_of_a_file_is_limited(mat, monkeypatch):
    path = mat(s=dict.fromkeys("abcdefghijklmnopqrstuvwxyz", 1.0), H=H)
    monkeypatch.setattr(variables, "_MOST_SURVEYED", 5)
    monkeypatch.setattr(FileReader, "most_visits", 20)
    assert_array_equal(load_channel(path), [H])


def test_the_blocks_of_octave_text_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(octave, "_MAX_BLOCKS", 4)
    refused(save_mat(tmp_path / "h.txt", "octave", {"C": cell(*STACK)}), "too large for Octave's text format")
