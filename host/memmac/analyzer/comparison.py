"""Whether measured figures are further from their predictions than chance and the tolerance allow.

A run's own scatter can mislead: one that has not yet met a rare, long event looks steady. So a
figure that seems to be off is also held against faultless emulated runs of the same length, and
deviates only if it is far outside what they show too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..network import Network
from ..trace import SUCCESS
from .measurement import DELAY, SHARE_OF_NODE, SLOT_SHARES, THROUGHPUT, TOTALS, Floats, Measurement, as_vector, of_nodes
from .reference import Estimate, alike_nodes, honest_runs
from .student import student_quantile

_SEEMS_OFF = 3.0  # of the run's own standard errors
_UNSEEN_SLOTS = 3
_BEYOND_EXTREME = 1.3  # times the furthest honest run, for figures with long tails


@dataclass(frozen=True)
class Comparison:
    """Vectors of figures. `excused` ones seemed off, but honest runs stray as far.

    Their own scatter was evidently too small, so their `errors` are at least that between the honest runs.
    """

    predicted: Floats
    errors: Floats
    allowance: Floats  # how far each may be from its prediction
    tested: NDArray[np.bool_]
    deviates: NDArray[np.bool_]
    excused: NDArray[np.bool_]


@np.errstate(invalid="ignore")
def compare(
    measured: Measurement,
    model: Estimate,
    network: Network,
    tolerance: float,
    false_alarms: float,
    *,
    from_start: bool,
    is_unexplained: bool,
) -> Comparison:
    """Test the totals and each node's share, with the chance `false_alarms` for all of them together.

    If the tables and the channel were tested and show no fault, a deviation `is_unexplained`, and
    most likely a rare event. It is then held against many more honest runs.
    """
    predicted = as_vector(model.prediction)
    distance = np.abs(measured.values - predicted)
    tested = (np.arange(len(predicted)) < len(TOTALS) + network.nodes) & np.isfinite(distance)
    # Where the start decides a run's fate for good, the model's figure is a mean over runs, not this run's.
    places: dict[str, int | slice] = {
        "throughput": THROUGHPUT,
        "delay": DELAY,
        "shares": SLOT_SHARES,
        "nodes": slice(len(TOTALS), None),
    }
    for name in model.prediction.by_chance:
        tested[places[name]] = False

    # Unknown slots may have been of any kind, so they widen what must be allowed.
    slack = (tolerance + measured.unknown_time_share) * predicted + 1e-9
    slack[SLOT_SHARES] = tolerance * predicted[SLOT_SHARES] + measured.unknown_share + 1e-9

    # A run with no wasted slot shows no scatter, but the next few slots might have been.
    errors = measured.errors.copy()
    if 0 < model.prediction.shares[SUCCESS] < 1:
        least = _UNSEEN_SLOTS / measured.steady_slots
        errors[THROUGHPUT] = np.fmax(errors[THROUGHPUT], least)
        errors[SLOT_SHARES] = np.fmax(errors[SLOT_SHARES], least * (predicted[SLOT_SHARES] > 0))

    allowance = slack + _SEEMS_OFF * np.hypot(errors, model.errors)
    deviates = seems_off = tested & (distance > allowance)
    chance = np.full(len(predicted), false_alarms / 2 / network.nodes)
    chance[: len(TOTALS)] = false_alarms / 2 / len(TOTALS)
    slots, between_runs = measured.steady_slots + measured.transient_slots, errors
    for many in (False, True) if is_unexplained else (False,):
        if deviates.any():
            runs, length = honest_runs(network, slots, from_start, many)
            scatter, extreme, samples = _scatter(
                network, runs * model.scale - predicted, length / slots, measured.values > predicted
            )
            between_runs = runs.std(axis=0) * model.scale * np.sqrt(length / slots)
            by_chance = np.vectorize(student_quantile)(samples, chance) * np.hypot(scatter, model.errors)
            allowance = np.fmax(allowance, slack + np.fmax(by_chance, _BEYOND_EXTREME * extreme))
            deviates = seems_off & (distance > allowance)
    excused = seems_off & ~deviates
    errors = np.where(excused, np.fmax(between_runs, errors), errors)
    return Comparison(predicted, errors, allowance, tested, deviates, excused)


def _scatter(network: Network, offsets: Floats, length: float, is_above: NDArray[np.bool_]) -> tuple[Floats, ...]:
    """How far honest runs lie from the prediction: typically, at most on the measured side, and in how many samples.

    `length` is that of the honest runs, as a share of the measured one's.
    """
    offsets = np.nan_to_num(offsets, nan=np.inf, posinf=np.inf, neginf=-np.inf)
    if length < 1:
        # Shorter runs scatter more, in proportion. A clear bias, as from a slow start, may well last.
        mean = offsets.mean(axis=0)
        bias = np.sign(mean) * np.maximum(np.abs(mean) - 3 * offsets.std(axis=0) / np.sqrt(len(offsets)), 0)
        offsets = np.nan_to_num(bias + (offsets - mean) * np.sqrt(length), nan=np.inf, posinf=np.inf)
    squares, above, below = (offsets**2).mean(axis=0), offsets.max(axis=0), -offsets.min(axis=0)
    samples = np.full(len(squares), len(offsets))
    for alike in alike_nodes(network):
        for figures, pool in ((squares, np.mean), (above, np.max), (below, np.max)):
            of_nodes(figures)[SHARE_OF_NODE, alike] = pool(of_nodes(figures)[SHARE_OF_NODE, alike])
        of_nodes(samples)[SHARE_OF_NODE, alike] *= max(len(alike) - 1, 1)
    return np.sqrt(squares), np.where(is_above, above, below), samples
