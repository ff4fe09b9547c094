"""Frames on a byte stream: a packet and its CRC-32, COBS-encoded between zero octets. The twin of mm_link.c."""

import zlib
from contextlib import suppress

from cobs import cobs

MAX_PACKET_OCTETS = 248
_CRC_OCTETS = 4
_MAX_FRAME_OCTETS = MAX_PACKET_OCTETS + _CRC_OCTETS + 1


def framed(packet: bytes) -> bytes:
    """`packet` as it goes on the wire. The first zero ends whatever noise came before."""
    return b"\0" + bytes(cobs.encode(packet + _crc(packet))) + b"\0"


class Deframer:
    """Finds the good packets in a stream of octets, in bounded memory, and counts the `damaged` frames."""

    def __init__(self) -> None:
        self.damaged = 0
        self._unfinished = b""

    def feed(self, octets: bytes) -> list[bytes]:
        """The packets that `octets` complete."""
        *frames, rest = (self._unfinished + octets).split(b"\0")
        self._unfinished = rest[: _MAX_FRAME_OCTETS + 1]
        packets = [_packet(frame) for frame in frames if frame]
        self.damaged += packets.count(b"")
        return [packet for packet in packets if packet]


def _packet(frame: bytes) -> bytes:
    with suppress(cobs.DecodeError):
        decoded = bytes(cobs.decode(frame))
        packet, crc = decoded[:-_CRC_OCTETS], decoded[-_CRC_OCTETS:]
        if len(frame) <= _MAX_FRAME_OCTETS and crc == _crc(packet):
            return packet
    return b""


def _crc(packet: bytes) -> bytes:
    return zlib.crc32(packet).to_bytes(_CRC_OCTETS, "little")
