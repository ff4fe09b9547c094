"""GNU Radio for tests: the shipped flowgraph, and stock Socket PDU blocks that run in real time."""

import functools
import json
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from memmac.testbed.children import child
from memmac.testbed.gnuradio import gnuradio_python

# Each radio has a UDP server, as in docs/gnuradio.md. In place of a PHY, a block checks and strips the FCS as
# gr-ieee802-11 does, and gives the frame to every radio, its sender included.
SOCKET_PDUS = """
import json, sys, time, zlib
import pmt
from gnuradio import gr, network

class Air(gr.basic_block):
    def __init__(self):
        super().__init__("air", None, None)
        self.message_port_register_in(pmt.intern("mac_in"))
        self.message_port_register_out(pmt.intern("mac_out"))
        self.set_msg_handler(pmt.intern("mac_in"), self.carry)

    def carry(self, message):
        frame = bytes(pmt.u8vector_elements(pmt.cdr(message)))
        if zlib.crc32(frame) == 558161692:
            vector = pmt.init_u8vector(len(frame) - 4, list(frame[:-4]))
            self.message_port_pub(pmt.intern("mac_out"), pmt.cons(pmt.PMT_NIL, vector))

graph, air = gr.top_block(), Air()
servers = [network.socket_pdu("UDP_SERVER", "127.0.0.1", str(port), 10000) for port in json.loads(sys.argv[1])]
for server in servers:
    graph.msg_connect(server, "pdus", air, "mac_in")
    graph.msg_connect(air, "mac_out", server, "pdus")
graph.start()
print("ready", flush=True)
time.sleep(600)
"""


@functools.cache
def _has_gnuradio():
    return subprocess.run([gnuradio_python(), "-c", "import gnuradio.gr"], capture_output=True).returncode == 0


def require_gnuradio():
    """Skip unless GNU Radio is there."""
    if not _has_gnuradio():
        pytest.skip("GNU Radio is not installed")


def free_ports(count):
    """Loopback UDP ports that were free a moment ago."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


@contextmanager
def socket_pdus(radios):
    """The addresses of `radios` stock Socket PDU blocks that hear each other."""
    require_gnuradio()
    ports = free_ports(radios)
    with child([gnuradio_python(), "-c", SOCKET_PDUS, json.dumps(ports)], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        yield [f"gnuradio:127.0.0.1:{port}" for port in ports]
