import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from sequences.errors import InputError
from sequences.prospa.binary import MAX_ARRAY_BYTES, decode_array, encode_array, read_array


def header(type_code, *sizes):
    version = b"1.1V" if len(sizes) == 4 else b"0.1V"
    return b"SORPATAD" + version + struct.pack(f"<{len(sizes) + 1}i", type_code, *sizes)


@pytest.mark.parametrize("sizes", [(2, 1, 1, 1), (2, 1, 1)], ids=["V1.1", "V1.0"])
@pytest.mark.parametrize(
    ("type_code", "payload", "x", "values"),
    [
        (500, struct.pack("<2f", 1, 2), None, [1, 2]),
        (501, struct.pack("<4f", 1, 2, 3, 4), None, [1 + 2j, 3 + 4j]),
        (502, struct.pack("<2d", 0.1, 1e300), None, [0.1, 1e300]),
        (503, struct.pack("<4f", 7, 8, 1, 2), [7, 8], [1, 2]),
        (504, struct.pack("<6f", 7, 8, 1, 2, 3, 4), [7, 8], [1 + 2j, 3 + 4j]),
    ],
    ids=range(500, 505),
)
def test_every_type_under_both_headers(sizes, type_code, payload, x, values):
    array = decode_array(header(type_code, *sizes) + payload, "file")
    assert array.values.tolist() == values
    assert (array.x if x is None else array.x.tolist()) == x


def test_x_varies_fastest_and_only_leading_ones_are_dropped():
    raw = header(500, 3, 1, 2, 1) + struct.pack("<6f", *range(6))
    assert decode_array(raw, "file").values.tolist() == [[[0, 1, 2]], [[3, 4, 5]]]


@given(
    arrays(st.sampled_from(["f4", "c8"]), array_shapes(max_dims=4, min_side=2, max_side=3)),
    st.booleans(),
)
def test_round_trip(values, with_x):
    x = np.arange(values.size).reshape(values.shape) if with_x else None
    array = decode_array(encode_array(values, x), "file")
    np.testing.assert_array_equal(array.values, values)
    np.testing.assert_array_equal(array.x, x)


def test_doubles_keep_their_precision():
    assert decode_array(encode_array([0.1], double=True), "file").values.tolist() == [0.1]


@given(st.lists(st.tuples(st.integers(0, 55), st.integers(0, 255)), max_size=4), st.binary())
def test_damage_raises_only_our_error(changes, tail):
    raw = bytearray(encode_array([1j, 2], [0, 1]))
    for position, byte in changes:
        raw[position] = byte
    for damaged in (raw, raw + tail, tail):
        with suppress(InputError):
            assert decode_array(bytes(damaged), "file").values.size <= len(damaged)


def test_every_truncation_is_called_one():
    raw = encode_array([1j, 2], [0, 1])
    for length in range(len(raw)):
        with pytest.raises(InputError, match="truncated"):
            decode_array(raw[:length], "file")


@pytest.mark.parametrize(
    ("start", "size_bytes", "cause"),
    [
        (header(501, *[2**31 - 1] * 4), 50_000_000, "claims"),
        (header(500, -1, -1, 1, 1), 36, "impossible size"),
        (header(500, 1, 1, 1, 1), 40, "too long"),
        (header(505, 1, 1, 1, 1), 36, "type 505"),
        (b"SORPATAD0.2V", 36, "V2.0"),
        (b"SORPD1LP", 36, "saved Prospa plot"),
        (b"\x89PNG", 50_000_000, "not a Prospa array"),
        (header(500, MAX_ARRAY_BYTES // 4, 1, 1, 1), MAX_ARRAY_BYTES + 32, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_unread(tmp_path, start, size_bytes, cause):
    with (path := tmp_path / "data.2d").open("wb") as file:
        file.write(start)
        file.truncate(size_bytes)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_array(path)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()
