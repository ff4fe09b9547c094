"""A capture file's octets, unzipped if need be."""

from collections.abc import Iterator
from io import BufferedReader

# Several times as fast as zlib, which would take most of the time of reading a gzipped capture.
from isal import isal_zlib

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW_BITS = 31
_READ_OCTETS = 16 << 10  # small, since damage costs what was unzipped from the same read
_PIECE_OCTETS = 1 << 20


class Stream:
    """Damaged compression ends the stream early, with `is_cut`; a wrong checksum also sets `is_corrupt`."""

    def __init__(self, file: BufferedReader) -> None:
        self._file = file
        self._pieces = self._unzipped() if file.peek(2)[:2] == _GZIP_MAGIC else None
        self._piece = memoryview(b"")
        self.is_cut = self.is_corrupt = False

    def fill(self, space: memoryview) -> int:
        """Read into `space`, and say how much was read."""
        if self._pieces is None:
            return self._file.readinto(space)
        size = 0
        while size < len(space) and (piece := self._piece or memoryview(next(self._pieces, b""))):
            taken = min(len(piece), len(space) - size)
            space[size : size + taken], self._piece = piece[:taken], piece[taken:]
            size += taken
        return size

    def _unzipped(self) -> Iterator[bytes]:
        zipped = b""
        # One member after another; zeros may pad them.
        while zipped or (zipped := self._file.read(_READ_OCTETS)):
            if not (zipped := zipped.lstrip(b"\0")):
                continue
            member = isal_zlib.decompressobj(_GZIP_WINDOW_BITS)
            while not member.eof:
                zipped = zipped or self._file.read(_READ_OCTETS)
                try:
                    piece = member.decompress(zipped, _PIECE_OCTETS)
                except isal_zlib.error as error:  # type: ignore[misc]  # its stub calls the class an instance
                    self.is_cut, self.is_corrupt = True, "checksum" in str(error).lower()
                    return
                if piece:
                    yield piece
                elif not zipped and not member.eof:
                    self.is_cut = True
                    return
                zipped = member.unused_data if member.eof else member.unconsumed_tail
