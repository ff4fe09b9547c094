"""The datagrams between the adapter and a flowgraph. docs/gnuradio.md specifies them.

A datagram is an 802.11 frame, or else a report that begins with "MM". No frame begins so, since
its protocol version would be 1. The flowgraph imports this file too, so it stands alone.
"""

import struct

FCS_OCTETS = 4
NULL_FRAME = b"\x48"  # how a Null data frame begins; a radio sends one to make itself known

ENERGY = b"MMEN"  # from the flowgraph, followed by LEVEL
LEVEL = struct.Struct("<f")  # dB above the noise

# Only with a flowgraph that runs in lockstep:
WELCOME = b"MMHI"  # from it: the answer to a Null frame, followed by LIMIT
LIMIT = struct.Struct("<H")  # the longest frame that it carries, without FCS
WINDOW_END = b"MMWE"  # from it: all that was heard in this window has been delivered
SILENCE = b"MMSI"  # to it: no frame in this window
GOODBYE = b"MMBY"  # to it: do not wait for this radio any more
