"""Idle and collision slots, inferred from the silences between exchanges.

A sniffer decodes nothing of a collision. After DIFS, a gap is a run of idle slots, then any number
of collisions with a run of idle slots after each, plus the error of the clock:

    gap = 9 µs × idle slots + collisions × (frame + DIFS or EIFS) + error

Two things tell the readings of a gap apart: what it leaves modulo 9 µs, and its length. Jitter and
mixed sizes blur the first, and short frames the second. So the distribution of all the gaps is
fitted by maximum likelihood, and each gap is read by Bayes' rule. The fit assumes no protocol: runs
of idle slots and of collisions have free shapes. Sums of random lengths are products of spectra.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit

from firmware_model.timing import ACK_OCTETS, DIFS_US, SIFS_US, SLOT_US, airtime_us

from .records import Flags, Floats, Ints

EIFS_EXTRA_US = SIFS_US + airtime_us(ACK_OCTETS, 6)
MOST_ERROR_US = 8

_LEAST_SHORT_GAPS = 20
_LONGEST_FRAME_US = 5500
_MOST_COLLISIONS = 40  # in one gap
_NEGLIGIBLE = 3e-4
# The interval holds if the fitted odds of one collision more in a gap are wrong by up to this factor.
_ODDS_FACTOR = 4.0
# What DIFS for some collisions and EIFS for others must gain in log-likelihood per gap, for it also mimics misfit.
_MIXTURE_GAIN = 0.02

Spectrum = NDArray[np.complex128]


class _Shape(NamedTuple):
    first_collision: float  # the chance that a gap holds a collision
    next_collision: float  # and that another follows one
    first_empty: float  # the run of idle slots after a success: its chance to be empty, else a Weibull length
    first_scale: float
    first_shape: float
    later_empty: float  # and the run after a collision
    later_scale: float
    later_shape: float
    late: float  # the chance that rounding to microseconds adds one
    blurred: float  # the chance of a Gaussian error, and its deviation
    blur_us: float
    stray: float  # the chance that a gap is something else
    eifs: float  # the chance that a collision ends in EIFS


_LEAST = np.array(_Shape(0.01, 0.01, 1e-3, 0.3, 0.7, 1e-3, 0.3, 0.7, 1e-5, 1e-5, 0.4, 1e-5, 0))
_MOST = np.array(_Shape(0.95, 0.9, 0.999, 300, 4, 0.99, 300, 4, 0.6, 1, 3.5, 0.9, 1))


@dataclass(frozen=True, eq=False)
class Reading:
    """What each gap holds. The true total of collisions lies from `least` to `most`."""

    is_explained: Flags
    collisions: Ints
    idle: Ints
    least: float
    most: float
    eifs_share: float = 0.0
    jitter_us: float = 0.0  # the deviation of a gap's error

    @property
    def wait_after_collision(self) -> str:
        """What the stations were found to wait after a collision."""
        return "DIFS" if self.eifs_share < 0.05 else "EIFS" if self.eifs_share > 0.95 else "DIFS or EIFS"

    def collision_us(self, with_difs_us: float) -> float:
        """The usual length of a collision slot that would last `with_difs_us` if it ended in DIFS."""
        return with_difs_us + EIFS_EXTRA_US * round(self.eifs_share)


def slot_grid(gaps: Floats, shortest_collision_us: float) -> tuple[int, float] | None:
    """The offset from whole slots and the sharpness, 0 to 1, of gaps too short for a collision. None if random."""
    half = SLOT_US / 2
    short = gaps[(gaps > -half) & (gaps < (shortest_collision_us - half) // SLOT_US * SLOT_US + half)]
    if len(short) < _LEAST_SHORT_GAPS:
        return None
    mean = np.exp(2j * np.pi * short / SLOT_US).mean()
    if abs(mean) < max(0.04, 3 / np.sqrt(len(short))):
        return None
    return round(np.angle(mean) * SLOT_US / (2 * np.pi)), float(abs(mean))


def read_gaps(gaps: Floats, follows_failure: Flags, frames_us: Floats, sharpness: float) -> Reading:
    """Read gaps, given in µs past DIFS, among stations that open their exchanges with frames of `frames_us`."""
    model = _Model(gaps, follows_failure, frames_us)
    shape = model.fit(sharpness)
    chance, idle, stray = model.readings(shape)
    count = np.arange(len(chance))[:, None]
    is_explained = chance.sum(axis=0) > stray
    chance = _normalised(chance) * is_explained

    def total(odds: float) -> float:
        return float((_normalised(chance * odds**count) * count).sum(axis=0) @ model.weights)

    variance = (chance * count**2).sum(axis=0) - (chance * count).sum(axis=0) ** 2
    margin = 3 * np.sqrt(max(variance @ model.weights, 0))
    # Where readings compete, the gaps are shared among them in proportion. Taking the likeliest would bias the total.
    which = model.which
    quantiles = (0.5 + np.arange(len(which)) * (np.sqrt(5) - 1) / 2) % 1
    chosen = np.zeros(len(which), dtype=np.int64)
    competes = (np.abs(count - chance.argmax(axis=0)) <= 1) & (chance > _NEGLIGIBLE)
    for below in _normalised(chance * competes).cumsum(axis=0)[:-1]:
        chosen += below[which] < quantiles
    explained, collisions, slots = np.zeros(len(gaps), dtype=bool), *np.zeros((2, len(gaps)), dtype=np.int64)
    explained[model.is_in_range] = is_explained[which]
    collisions[model.is_in_range], slots[model.is_in_range] = chosen, np.rint(idle[chosen, which])
    least, most = max(total(1 / _ODDS_FACTOR) - margin, 0), total(_ODDS_FACTOR) + margin
    jitter = float(np.sqrt(shape.blurred) * shape.blur_us)
    return Reading(explained, collisions * explained, slots * explained, least, most, shape.eifs, jitter)


def _normalised(chance: Floats) -> Floats:
    normalised: Floats = chance / np.maximum(chance.sum(axis=0), 1e-300)
    return normalised


class _Model:
    """The distribution of gaps, on a grid of microseconds, at the distinct gaps that were seen."""

    def __init__(self, gaps: Floats, follows_failure: Flags, frames_us: Floats) -> None:
        lengths, counts = np.unique(np.minimum(frames_us, _LONGEST_FRAME_US).astype(int) + DIFS_US, return_counts=True)
        self.is_in_range = (gaps >= -MOST_ERROR_US) & (gaps < 16 * (lengths[-1] + 200))
        keys = 2 * gaps[self.is_in_range].astype(np.int64) + follows_failure[self.is_in_range]
        distinct, self.which, self.weights = np.unique(keys, return_inverse=True, return_counts=True)
        self._gaps, self._follows_failure = distinct >> 1, distinct & 1 == 1
        longest = int(self._gaps[-1]) + MOST_ERROR_US
        self._most_collisions = min(longest // lengths[0], _MOST_COLLISIONS)
        self._slots = 1 << int(np.ceil(np.log2((1.5 * longest + lengths[-1] + 1000) / SLOT_US)))
        self._size = SLOT_US * self._slots
        self._frequencies = np.arange(self._size // 2 + 1)
        self._delay = np.exp(-2j * np.pi * self._frequencies / self._size)  # of one microsecond
        self._eifs_delay = self._delay**EIFS_EXTRA_US
        self._errors = np.arange(-MOST_ERROR_US, MOST_ERROR_US + 1)
        self._error_delays = (self._delay[:, None] ** self._errors).real.copy()
        longer_of_two = np.diff((counts.cumsum() / counts.sum()) ** 2, prepend=0)
        self._collision = np.fft.rfft(np.bincount(lengths, longer_of_two, self._size))
        self._stray = 0.2 / (self._gaps + 200)

    def fit(self, sharpness: float) -> _Shape:
        """The likeliest shape, with DIFS after collisions, with EIFS, or with both."""
        blur = np.clip(SLOT_US / np.pi * np.sqrt(max(-np.log(sharpness), 0) / 2), 0.6, 3)
        start = _Shape(
            0.15, 0.15, 0.06, 3, 1.2, 0.03, 4, 1.1, 0.003, 0.002 if sharpness > 0.95 else 0.95, blur, 0.001, 0
        )
        loss, best = min(self._fitted(start._replace(eifs=share), free=slice(-1)) for share in (0.0, 1.0))
        mixed_loss, mixed = self._fitted(start._replace(eifs=0.5), free=slice(None))
        return mixed if mixed_loss < loss - _MIXTURE_GAIN * best.first_collision else best

    def _fitted(self, start: _Shape, free: slice) -> tuple[float, _Shape]:
        def shape_at(point: Floats) -> _Shape:
            values = np.array(start)
            values[free] = (_LEAST[free] + (_MOST - _LEAST)[free] * expit(point)).tolist()
            return _Shape(*values.tolist())

        def loss(point: Floats) -> float:
            shape = shape_at(point)
            after_success, after_failure, cycle = self._spectra(shape)
            more = shape.first_collision * (1 - shape.next_collision) * cycle / (1 - shape.next_collision * cycle)
            chance = self._at_gaps(after_success, after_failure, 1 - shape.first_collision + more)
            return float(
                -np.log((1 - shape.stray) * chance + shape.stray * self._stray) @ self.weights / len(self.which)
            )

        point = logit(((np.array(start) - _LEAST) / (_MOST - _LEAST))[free])
        result = minimize(loss, point, method="L-BFGS-B", options={"maxiter": 60, "ftol": 1e-7, "eps": 1e-5})
        return float(result.fun), shape_at(result.x)

    def readings(self, shape: _Shape) -> tuple[Floats, Floats, Floats]:
        """The chance of `[collisions, gap]`, the idle slots that go with it, and the chance of each gap as a stray."""
        *starts, cycle = self._spectra(shape)
        *counted_starts, counted_cycle = self._spectra(shape, counted=True)
        chances, idle = [], []
        for count in range(self._most_collisions + 1):
            more = shape.first_collision * (1 - shape.next_collision) * shape.next_collision ** (count - 1)
            chance = self._at_gaps(starts[0], starts[1], cycle**count)
            slots = self._at_gaps(counted_starts[0], counted_starts[1], cycle**count)
            if count:
                slots += count * self._at_gaps(starts[0], starts[1], counted_cycle * cycle ** (count - 1))
            chances.append(chance * (1 - shape.stray) * (more if count else 1 - shape.first_collision))
            idle.append(np.minimum(slots / np.maximum(chance, 1e-14), (self._gaps + MOST_ERROR_US) // SLOT_US))
        return np.array(chances), np.array(idle), shape.stray * self._stray

    def _spectra(self, shape: _Shape, counted: bool = False) -> tuple[Spectrum, Spectrum, Spectrum]:
        """How a gap begins after a success and after a failure, and a collision with its idle run.

        If `counted`, each run's chance is weighted by its number of slots.
        """
        bell = np.exp(-0.5 * (self._errors / shape.blur_us) ** 2)
        rounding = 1 - shape.late + shape.late * self._delay
        error = (1 - shape.blurred) * rounding + shape.blurred * (self._error_delays @ (bell / bell.sum()))
        first = self._run(shape.first_empty, shape.first_scale, shape.first_shape, 1e-4, counted)
        later = self._run(shape.later_empty, shape.later_scale, shape.later_shape, 1e-2, counted)
        later *= 1 - shape.eifs + shape.eifs * self._eifs_delay
        return first * error, later * error, later * self._collision

    def _run(self, empty: float, scale: float, shape: float, tail: float, counted: bool) -> Spectrum:
        slots = np.arange(self._slots)
        # The long tail stands for the few runs in which every station has backed off far.
        chance = -np.diff((1 - tail) * np.exp(-((slots / scale) ** shape)) + tail * np.exp(-slots / (4 * scale)))
        chance = np.append(empty, (1 - empty) * chance)
        return np.fft.fft(chance * slots if counted else chance)[self._frequencies % self._slots]

    def _at_gaps(self, after_success: Spectrum, after_failure: Spectrum, rest: NDArray[Any]) -> Floats:
        chance = np.fft.irfft(after_success * rest, self._size)[self._gaps]
        if self._follows_failure.any():
            chance = np.where(self._follows_failure, np.fft.irfft(after_failure * rest, self._size)[self._gaps], chance)
        return np.where(chance > 1e-14, chance, 0)
