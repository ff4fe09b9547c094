import gzip
import io
import zlib

import numpy as np
import pytest

from memmac.capture.stream import Stream

PLAIN = np.random.default_rng(1).integers(0, 4, 300_000, dtype=np.uint8).tobytes() + bytes(3_000_000)
ZIPPED = gzip.compress(PLAIN)


def read(content, step=100_003):
    stream, space, parts = Stream(io.BufferedReader(io.BytesIO(content))), memoryview(bytearray(step)), []
    while size := stream.fill(space):
        parts.append(bytes(space[:size]))
    return b"".join(parts), stream.is_cut, stream.is_corrupt


@pytest.mark.parametrize("padding", [0, 1, 40_000])
def test_members_follow_one_another(padding):
    assert read((ZIPPED + bytes(padding) + gzip.compress(b"")) * 2 + bytes(padding)) == (PLAIN * 2, False, False)


@pytest.mark.parametrize("kept", [5, 2000, 50_000, len(ZIPPED) - 900, len(ZIPPED) - 3])
def test_a_cut_file_gives_what_zlib_gets_from_it(kept):
    data, is_cut, is_corrupt = read(ZIPPED[:kept])
    assert (is_cut, is_corrupt, PLAIN.startswith(data)) == (True, False, True)
    assert len(data) >= len(zlib.decompressobj(31).decompress(ZIPPED[:kept])) - 2 * 258  # the last matches


def test_a_wrong_checksum_is_told_from_trailing_junk():
    assert read(ZIPPED[:-6] + b"xx" + ZIPPED[-4:])[1:] == (True, True)
    assert read(ZIPPED + b"this is no gzip member") == (PLAIN, True, False)
