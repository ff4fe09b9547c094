"""A shared noisy channel between GNU Radio's stock OFDM modems, with one UDP port for each radio.

Run it with the Python that GNU Radio was installed for. It prints its ports as one line of JSON.

    python3 flowgraph.py --snr 30 30 42 --port 52001

Time goes in windows of samples. When every radio has sent a frame or said that it is silent, the
frames are modulated, scaled, turned by a random phase and summed with noise. What the demodulator
finds in the sum goes to the silent radios, with the sum's energy. So nothing depends on how fast
the host is, and nothing but the samples decides whether frames collide.
"""

import argparse
import json
import os
import queue
import selectors
import socket
import sys
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, pdu
from numpy.typing import NDArray

if TYPE_CHECKING:
    from . import pdus
else:
    import pdus

Samples = NDArray[np.complex64]

LONGEST_FRAME = 96  # octets without FCS; the modem adds a CRC-32 of its own
BITS_PER_CARRIER = 2  # QPSK
SYMBOL_SAMPLES = 64 + 16
GUARD_SAMPLES = 3 * SYMBOL_SAMPLES
LENGTH_TAG = "packet_len"
MARKER_PATIENCE_SECONDS = 0.05
MODEM_PATIENCE_SECONDS = 60


class Inbox(gr.basic_block):  # type: ignore[misc]
    """Hands PDUs from the flowgraph's threads to the main one."""

    def __init__(self) -> None:
        super().__init__("inbox", None, None)
        self.pdus: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, message: Any) -> None:
        """Keep a PDU's vector."""
        self.pdus.put(pmt.cdr(message))


class Modem:
    """The stock OFDM transmitter and receiver, each between PDUs."""

    def __init__(self) -> None:
        self.graph = gr.top_block()
        settings = {"packet_length_tag_key": LENGTH_TAG, "bps_payload": BITS_PER_CARRIER, "scramble_bits": True}
        octets, samples = gr.types.byte_t, gr.types.complex_t
        self._frames_in, self._bursts_out = self._chain(octets, [digital.ofdm_tx(**settings)], samples)
        receiver = [blocks.tag_gate(gr.sizeof_gr_complex), digital.ofdm_rx(**settings)]
        self._samples_in, self._frames_out = self._chain(samples, receiver, octets)
        self.graph.start()
        self._marks = 0
        self._markers = {text: self._padded(text) for text in (b"even", b"odd")}

    def _chain(self, kind_in: Any, middle: list[Any], kind_out: Any) -> tuple[Any, Inbox]:
        source, inbox = pdu.pdu_to_tagged_stream(kind_in, LENGTH_TAG), Inbox()
        sink = pdu.tagged_stream_to_pdu(kind_out, LENGTH_TAG)
        self.graph.connect(source, *middle, sink)
        self.graph.msg_connect(sink, "pdus", inbox, "in")
        return source, inbox

    def _padded(self, marker: bytes) -> Any:
        burst = np.pad(self.modulate([marker])[0], (GUARD_SAMPLES, GUARD_SAMPLES)) * 100
        return pmt.init_c32vector(len(burst), burst.tolist())

    def modulate(self, frames: Sequence[bytes]) -> list[Samples]:
        """Each frame's burst, with a mean power of 1."""
        for frame in frames:
            _post(self._frames_in, pmt.init_u8vector(len(frame), list(frame)))
        vectors = [self._bursts_out.pdus.get(timeout=MODEM_PATIENCE_SECONDS) for _ in frames]
        bursts = [np.array(pmt.c32vector_elements(vector), dtype=np.complex64) for vector in vectors]
        return [burst / np.sqrt(_power(burst)) for burst in bursts]

    def demodulate(self, samples: Samples) -> list[bytes]:
        """The frames with a good CRC in `samples`.

        The receiver says nothing when it finds nothing. So a clean marker frame follows the samples,
        again and again if a false header has swallowed it, and what comes out before it is all there is.
        """
        self._marks += 1
        marker = b"odd" if self._marks % 2 else b"even"
        _post(self._samples_in, pmt.init_c32vector(len(samples), samples.tolist()))
        frames = []
        for _ in range(int(MODEM_PATIENCE_SECONDS / MARKER_PATIENCE_SECONDS)):
            _post(self._samples_in, self._markers[marker])
            with suppress(queue.Empty):
                while (frame := self._next_frame()) != marker:
                    if frame not in self._markers:
                        frames.append(frame)
                return frames
        raise TimeoutError("the OFDM receiver has stopped")

    def _next_frame(self) -> bytes:
        return bytes(pmt.u8vector_elements(self._frames_out.pdus.get(timeout=MARKER_PATIENCE_SECONDS)))


def _post(block: Any, vector: Any) -> None:
    block.to_basic_block()._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, vector))


def _power(samples: Samples) -> float:
    return float(np.mean(np.abs(samples) ** 2))


@dataclass
class Port:
    """One radio: its socket, its amplitude over noise of power 1, and what it has sent for the next windows."""

    socket: socket.socket
    amplitude: float
    peer: Any = None
    has_joined: bool = False
    waiting: deque[bytes] = field(default_factory=lambda: deque(maxlen=1024))

    def read(self) -> None:
        """Take in one datagram."""
        datagram, peer = self.socket.recvfrom(1 << 16)
        if datagram.startswith(pdus.NULL_FRAME):
            if peer != self.peer:
                self.peer, self.has_joined = peer, True
                self.waiting.clear()
            self.write(pdus.WELCOME + pdus.LIMIT.pack(LONGEST_FRAME))
        elif peer == self.peer:
            if datagram == pdus.GOODBYE:
                self.peer = None
            else:
                self.waiting.append(b"" if datagram == pdus.SILENCE else datagram[: -pdus.FCS_OCTETS][:LONGEST_FRAME])

    def write(self, datagram: bytes) -> None:
        """Send one datagram to the radio."""
        self.socket.sendto(datagram, self.peer)


class Channel:
    """The air between the radios."""

    def __init__(self, seed: int) -> None:
        self._modem = Modem()
        self._random = np.random.default_rng(seed)
        self._window = len(self._modem.modulate([bytes(LONGEST_FRAME)])[0])

    def carry(self, ports: Sequence[Port]) -> None:
        """Carry one window."""
        sent = [(port, port.waiting.popleft()) for port in ports]
        senders = [(port, frame) for port, frame in sent if frame]
        noise = self._random.normal(scale=np.sqrt(0.5), size=2 * (self._window + 2 * GUARD_SAMPLES))
        samples = noise.astype(np.float32).view(np.complex64)
        window = samples[GUARD_SAMPLES:-GUARD_SAMPLES]
        for (port, _), burst in zip(senders, self._modem.modulate([frame for _, frame in senders]), strict=True):
            window[: len(burst)] += port.amplitude * np.exp(2j * np.pi * self._random.random()) * burst
        heard = self._modem.demodulate(samples) if senders else []
        heard.append(pdus.ENERGY + pdus.LEVEL.pack(10 * np.log10(_power(window))))
        for port, frame in sent:
            for datagram in (*(() if frame else heard), pdus.WINDOW_END):
                port.write(datagram)


def serve(ports: Sequence[Port], channel: Channel) -> None:
    """Carry windows for ever. The first waits until every radio has joined."""
    selector = selectors.DefaultSelector()
    for port in ports:
        selector.register(port.socket, selectors.EVENT_READ, port)
    while True:
        for key, _ in selector.select():
            key.data.read()
        present = [port for port in ports if port.peer]
        while present and all(port.has_joined for port in ports) and all(port.waiting for port in present):
            channel.carry(present)
        if not present:
            for port in ports:
                port.has_joined = False


def main() -> None:
    """Read the command line, and serve."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--snr", type=float, nargs="+", required=True, metavar="DB", help="each radio's SNR")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: loopback)")
    parser.add_argument("--port", type=int, default=0, help="the first radio's port (default: any free ports)")
    parser.add_argument("--seed", type=int, default=1, help="the seed of the noise and the phases")
    arguments = parser.parse_args()
    ports = [Port(socket.socket(type=socket.SOCK_DGRAM), 10 ** (snr / 20)) for snr in arguments.snr]
    for number, port in enumerate(ports):
        try:
            port.socket.bind((arguments.host, arguments.port and arguments.port + number))
        except (OSError, OverflowError) as error:
            sys.exit(f"cannot listen on {arguments.host}:{arguments.port + number} ({error}); choose another --port")
    # GNU Radio logs every damaged header to standard output, and would block on a full pipe.
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        channel = Channel(arguments.seed)
        print(json.dumps({"ports": [port.socket.getsockname()[1] for port in ports]}), file=output)
    with suppress(KeyboardInterrupt):
        serve(ports, channel)
    os._exit(0)  # GNU Radio's threads would keep the process alive


if __name__ == "__main__":
    main()
