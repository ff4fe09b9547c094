"""The contract suite. It needs no test framework, so it also runs inside a virtual machine.

@pytest.mark.parametrize("check", CONTRACT)
def test_contract(check, rig):
    check(rig)
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from firmware_model import TECHNOLOGIES, Feedback

from .contract import Radio
from .errors import RadioError, RadioOperationError, RadioRequestError, RadioSetupError, RadioTimeoutError
from .registry import open_radio

__all__ = ["CONTRACT", "Rig"]

_PATIENCE_SECONDS = 10.0


@dataclass(frozen=True)
class Rig:
    """Two radios in reach of each other. A check may leave the rig broken, so give each a fresh one.

    `missing` is a well-formed address at which there is no radio. `unplug` takes `address` away.
    `flush`, if given, is called with the peer after each frame sent, for a medium that must be told to carry it.
    """

    address: str
    peer: str
    missing: str
    unplug: Callable[[], object]
    options: Mapping[str, object] = field(default_factory=dict)
    flush: Callable[[Radio], object] = lambda peer: None

    def open(self, address: str) -> Radio:
        """Open one of the radios with the rig's options."""
        return open_radio(address, **self.options)


@contextmanager
def _raises(address: str, *kinds: type[RadioError]) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        assert address in str(error) and "; " in str(error), f"{error} must name the radio, the cause and the cure"
    else:
        raise AssertionError(f"{address} raised no {kinds[0].__name__}")


def _next_payload(radio: Radio, seconds: float) -> bytes | None:
    """Passes over receptions without a payload, which adapters may use for reports of their own."""
    deadline = time.monotonic() + seconds
    while (reception := radio.receive(max(deadline - time.monotonic(), 0))) is not None:
        assert 0 < reception.arrived_ns <= time.monotonic_ns()
        if reception.payload:
            return reception.payload
    return None


def declares_what_it_can_do(rig: Rig) -> None:
    """Placement, feedback and frame size are declared, and finer feedback is refused."""
    with rig.open(rig.address) as radio:
        assert radio.placement in ("node", "host") and radio.feedback in TECHNOLOGIES
        assert radio.max_payload_octets >= 32
        radio.require_feedback(Feedback.named("none"), "a protocol")
        if radio.feedback != "count":
            with _raises(rig.address, RadioRequestError):
                radio.require_feedback(Feedback.named("count", 5), "a protocol")


def carries_frames_whole(rig: Rig) -> None:
    """Frames of any content and allowed size arrive once and unchanged, and never at their sender."""
    with rig.open(rig.address) as radio, rig.open(rig.peer) as peer:
        most = min(radio.max_payload_octets, peer.max_payload_octets)
        for payload in (b"\0", b"\xff" * 32, bytes(most), bytes(at % 256 for at in range(most))):
            radio.send(payload)
            rig.flush(peer)
            assert _next_payload(peer, _PATIENCE_SECONDS) == payload
        assert _next_payload(peer, 0.2) is None and _next_payload(radio, 0.2) is None


def waits_as_long_as_asked(rig: Rig) -> None:
    """With nothing to receive, None comes after the timeout."""
    with rig.open(rig.address) as radio:
        for timeout in (0, 0.2):
            start = time.monotonic()
            assert _next_payload(radio, timeout) is None
            assert timeout <= time.monotonic() - start < timeout + _PATIENCE_SECONDS


def refuses_bad_requests(rig: Rig) -> None:
    """Unknown options, and frames that are empty or too long, are the caller's fault."""
    with _raises(rig.address, RadioRequestError):
        open_radio(rig.address, no_such_option=1)
    with rig.open(rig.address) as radio:
        for payload in (b"", bytes(radio.max_payload_octets + 1)):
            with _raises(rig.address, RadioRequestError):
                radio.send(payload)


def explains_a_missing_radio(rig: Rig) -> None:
    """Opening a radio that is not there fails at once, with a cure."""
    with _raises(rig.missing, RadioSetupError):
        rig.open(rig.missing)


def closes_cleanly(rig: Rig) -> None:
    """Closing can be repeated, ends all use, and frees the radio."""
    radio = rig.open(rig.address)
    radio.close()
    radio.close()
    with _raises(rig.address, RadioOperationError):
        radio.send(b"late")
    with _raises(rig.address, RadioOperationError):
        radio.receive(0)
    rig.open(rig.address).close()


def reports_being_unplugged(rig: Rig) -> None:
    """A radio that goes away raises one of the contract's errors, never its library's."""
    with rig.open(rig.address) as radio:
        rig.unplug()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with _raises(rig.address, RadioOperationError, RadioTimeoutError):
            while time.monotonic() < deadline:
                radio.send(b"anyone there?")
                radio.receive(0.1)


CONTRACT: tuple[Callable[[Rig], None], ...] = (
    declares_what_it_can_do,
    carries_frames_whole,
    waits_as_long_as_asked,
    refuses_bad_requests,
    explains_a_missing_radio,
    closes_cleanly,
    reports_being_unplugged,
)
