"""Slot lengths from the 802.11a PHY parameters (IEEE 802.11-2020, clause 17).

Times are ticks of 1/54 µs. An octet is a whole number of ticks at every 802.11a rate,
so sums never drift.
"""

from dataclasses import dataclass

TICKS_PER_US = 54
PROFILES = ("mode8", "80211a", "slotted")
RATES_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)
MAX_PAYLOAD_OCTETS = 2304

SLOT_US = 9
SIFS_US = 16
DIFS_US = SIFS_US + 2 * SLOT_US
PHY_HEADER_US = 20
SYMBOL_US = 4
PROPAGATION_US = 1
SERVICE_AND_TAIL_BITS = 16 + 6
MAC_OVERHEAD_OCTETS = 28
ACK_OCTETS = CTS_OCTETS = 14
RTS_OCTETS = 20


def airtime_us(octets: int, rate_mbps: int) -> int:
    """Time on air of a frame of `octets`, FCS included, in whole OFDM symbols."""
    bits_per_symbol = rate_mbps * SYMBOL_US
    return PHY_HEADER_US + SYMBOL_US * -(-(SERVICE_AND_TAIL_BITS + 8 * octets) // bits_per_symbol)


def control_rate_mbps(rate_mbps: int) -> int:
    """The rate of RTS, CTS and ACK: the highest mandatory rate not above the data rate."""
    return max(rate for rate in (6, 12, 24) if rate <= rate_mbps)


@dataclass(frozen=True)
class Timing:
    """How long idle, success and collision slots last.

    `slotted` makes every slot one unit long. `mode8` is the paper's: no rounding to symbols, control
    frames at the data rate with no PHY header, and propagation. `80211a` is what is on the air.
    """

    profile: str = "mode8"
    payload_octets: int = MAX_PAYLOAD_OCTETS
    rate_mbps: int = 54
    rts_cts: bool = False

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            raise ValueError(f"unknown timing {self.profile!r}; use one of {', '.join(PROFILES)}")
        if self.rate_mbps not in RATES_MBPS:
            rates = ", ".join(map(str, RATES_MBPS))
            raise ValueError(f"802.11a has no rate of {self.rate_mbps} Mb/s; use one of {rates}")
        if not 1 <= self.payload_octets <= MAX_PAYLOAD_OCTETS:
            raise ValueError(f"the payload is {self.payload_octets} octets; use 1 to {MAX_PAYLOAD_OCTETS}")

    @property
    def unit(self) -> str:
        """What TICKS_PER_US ticks stand for: `slots` or `us`."""
        return "slots" if self.profile == "slotted" else "us"

    @property
    def payload_ticks(self) -> int:
        """The useful part of a success slot."""
        return TICKS_PER_US if self.profile == "slotted" else self._bare_ticks(self.payload_octets)

    @property
    def slot_ticks(self) -> tuple[int, int, int]:
        """The length of an idle, a success and a collision slot."""
        if self.profile == "slotted":
            return TICKS_PER_US, TICKS_PER_US, TICKS_PER_US
        data, ack, rts, cts = self._frame_ticks()
        sifs, difs = SIFS_US * TICKS_PER_US, DIFS_US * TICKS_PER_US
        success = data + sifs + ack + difs
        if self.rts_cts:
            return SLOT_US * TICKS_PER_US, rts + sifs + cts + sifs + success, rts + difs
        return SLOT_US * TICKS_PER_US, success, data + difs

    def _frame_ticks(self) -> list[int]:
        data, control = self.payload_octets + MAC_OVERHEAD_OCTETS, (ACK_OCTETS, RTS_OCTETS, CTS_OCTETS)
        if self.profile == "mode8":
            ticks = [self._bare_ticks(octets) + PROPAGATION_US * TICKS_PER_US for octets in (data, *control)]
            ticks[0] += PHY_HEADER_US * TICKS_PER_US
            return ticks
        slow = control_rate_mbps(self.rate_mbps)
        micros = [airtime_us(data, self.rate_mbps), *(airtime_us(octets, slow) for octets in control)]
        return [us * TICKS_PER_US for us in micros]

    def _bare_ticks(self, octets: int) -> int:
        return octets * (8 * TICKS_PER_US // self.rate_mbps)
