"""The sniffer's TSFT clock: what it stamps, and whether it can be trusted.

Only differences between neighbouring frames are used, so a wrap or a reset spoils one gap at most.
"""

import numpy as np

from firmware_model.timing import SIFS_US

from .frames import ACK, CTS, MANAGEMENT, Frames
from .phy import OFDM
from .records import Flags, Floats

SIFS_SLACK_US = 8  # just short of the next interframe space
_LEAST_ON_TIME = 0.8
_LEAST_STAMPED = 0.9
_MOST_SIMULTANEOUS = 0.02
_JUMP_US = 100_000
_WRAP = 1 << 32


class Clock:
    """Learns from each answer, which must come one SIFS after its frame, how the frames were stamped."""

    def __init__(self) -> None:
        self.wraps = 0
        self._frames = self._stamped = self._answers = self._backwards = 0
        # For stamps at the start and at the end: answers by their lateness, and frames that would overlap.
        self._lateness = np.zeros((2, 2 * SIFS_SLACK_US + 1), dtype=np.int64)
        self._overlaps = np.zeros(2, dtype=np.int64)
        self._simultaneous = np.zeros(2, dtype=np.int64)  # the overlaps that one receiver could not have decoded

    @property
    def marks_end(self) -> bool:
        """Whether a stamp marks a frame's end, and not the first bit of its MPDU as radiotap says."""
        start, end = zip(self._lateness.sum(axis=1), -self._overlaps, strict=True)
        return bool(end > start)

    @property
    def lateness_us(self) -> int:
        """How much later than SIFS an answer usually seems to come."""
        counts = self._lateness[int(self.marks_end)]
        return int(counts.argmax()) - SIFS_SLACK_US if counts.any() else 0

    @property
    def fault(self) -> str | None:
        """Why the clock cannot resolve slots, or None if it can."""
        on_time = self._lateness[int(self.marks_end)].sum()
        if not self._stamped:
            return "the frames have no TSFT, and host timestamps cannot resolve 9 µs slots"
        if self._stamped < _LEAST_STAMPED * self._frames:
            return f"only {self._stamped:,} of {self._frames:,} frames have a TSFT"
        if self._backwards > (1 - _LEAST_ON_TIME) / 4 * self._frames:
            return f"the TSFT steps back or jumps {self._backwards:,} times in {self._frames:,} frames"
        if (both := self._simultaneous[int(self.marks_end)]) > _MOST_SIMULTANEOUS * self._frames:
            return (
                f"by the TSFT, {both:,} of {self._frames:,} frames overlap the one before, as when frames are there "
                "twice (`editcap -d` drops those) or captures are merged (`mergecap -I none` keeps them apart)"
            )
        if on_time < _LEAST_ON_TIME * self._answers:
            return f"by the TSFT, only {on_time:,} of {self._answers:,} ACKs and CTSs come one SIFS after their frame"
        return None

    def learn(self, frames: Frames) -> None:
        """Take in the next frames."""
        steps, is_wrap = _steps(frames)
        is_pair = frames.has_tsft[1:] & frames.has_tsft[:-1]
        is_answer = answers(frames) & is_pair & ~np.isnan(frames.airtime_us[1:] + frames.airtime_us[:-1])
        self._frames += len(frames)
        self._stamped += int(frames.has_tsft.sum())
        self._answers += int(is_answer.sum())
        self._backwards += int((is_pair & ~(steps >= 0)).sum())
        self.wraps += int(is_wrap.sum())
        is_alone = (frames.phy == OFDM) & ~frames.is_damaged & (frames.kind >> 4 != MANAGEMENT)
        for marks_end in (False, True):
            gaps = _gaps(frames, steps, marks_end)
            late = gaps[is_answer] - SIFS_US
            bins = late[np.abs(late) <= SIFS_SLACK_US].astype(np.int64) + SIFS_SLACK_US
            self._lateness[int(marks_end)] += np.bincount(bins, minlength=self._lateness.shape[1])
            self._overlaps[int(marks_end)] += (gaps < SIFS_SLACK_US).sum()
            self._simultaneous[int(marks_end)] += ((gaps < 0) & is_alone[1:] & is_alone[:-1] & ~is_answer).sum()

    def gaps_us(self, frames: Frames) -> Floats:
        """The silence before each frame but the first: NaN if it is not known, negative if they overlap."""
        return _gaps(frames, _steps(frames)[0], self.marks_end)


def answers(frames: Frames) -> Flags:
    """Whether each frame but the first is an ACK or CTS addressed to the sender of the frame before."""
    is_response = (frames.kind == ACK) | (frames.kind == CTS)
    is_answer: Flags = is_response[1:] & (frames.ra[1:] == frames.ta[:-1])
    return is_answer & ~frames.is_damaged[1:] & ~frames.is_damaged[:-1]


def _steps(frames: Frames) -> tuple[Floats, Flags]:
    """From each stamp to the next, and whether a 32-bit clock wrapped between them."""
    steps, is_narrow = np.diff(frames.tsft), frames.tsft >> 32 == 0
    is_pair = frames.has_tsft[1:] & frames.has_tsft[:-1]
    is_wrap = is_pair & is_narrow[1:] & is_narrow[:-1] & (steps < -_WRAP // 2)
    steps = steps + _WRAP * is_wrap
    # A long silence is real only if the host's clock saw it too.
    is_jump = (np.abs(steps.astype(float)) > _JUMP_US) & ~((steps > 0) & (steps < 2e6 * np.diff(frames.seconds)))
    return np.where(is_pair & ~is_jump, steps, np.nan), is_wrap & ~is_jump


def _gaps(frames: Frames, steps: Floats, marks_end: bool) -> Floats:
    before_stamp = frames.airtime_us if marks_end else frames.preamble_us
    return steps - before_stamp[1:] - (frames.airtime_us - before_stamp)[:-1]
