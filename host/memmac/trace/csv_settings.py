"""The `# key,value` lines of a CSV log, which say what the run was meant to be."""

import csv
import difflib
import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from itertools import dropwhile
from operator import not_
from pathlib import Path
from typing import Any

from firmware_model.draws import MAX_SEED

from ..errors import InputError, located, warn
from ..experiment import Experiment, file_options
from ..network import Network
from ..protocols import ProtocolSpec, load_protocol, parse_document
from .chunk import Roster
from .csv_cells import flag, fraction, whole_number
from .trace import TraceInfo

VERSION = 1
AWAY = "away"

_OPTIONS = ("protocol", "timing", "payload", "rate", "rts_cts", "feedback_error", "loss")
_ONCE = (*_OPTIONS, "memmac_csv", "seed", "source", "inferred")
_AMONG_SLOTS = {"table": 2, "counter": 2, "roster": None}  # with how many values each takes
_VALUES = dict.fromkeys((*_ONCE, "node", "note", "doubt"), 1) | {"detail": 2} | _AMONG_SLOTS
_KEY_AND_VALUE = re.compile(r"#?\s*(\w[\w /-]*?)\s*(?:([:=,;\t])\s*(.*))?", re.DOTALL)


class Settings:
    """The settings read so far. `roster` and `counters` are those of the slots that follow."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path, self._delimiter = path, delimiter
        self._stated: dict[str, Any] = {}
        self._lists: dict[str, list[str]] = {"node": [], "note": [], "doubt": []}
        self._details: dict[str, Any] = {}
        self._tables: dict[str, list[str]] = {}
        self.roster: Roster | None = None
        self.counters: Counter[str] = Counter()

    def take(self, cells: list[str], network: Network | None = None) -> bool:
        """Take in a line if it is a setting. Among the slots, `network` is the one that they belong to."""
        first, *values = dropwhile(not_, (cell.strip() for cell in cells))
        if not (match := _KEY_AND_VALUE.fullmatch(first)):
            return False
        key = re.sub(r"[ /-]+", "_", match[1].lower())
        if match[3]:
            values.insert(0, match[3])
            if match[2] not in (":", "=", self._delimiter):  # a tool changed the table's delimiter, but not this line's
                line = self._delimiter.join(values).rstrip(self._delimiter).replace("\n", " ")
                values = [value.strip() for value in next(csv.reader([line], delimiter=match[2]))]
        while values and not values[-1]:
            values.pop()
        if key not in _VALUES or not values:
            if values and (near := difflib.get_close_matches(key, _VALUES, n=1, cutoff=0.75)):
                warn(f"{self._path}: {match[1]!r} is no setting and was skipped; did you mean {near[0]!r}?")
            return False
        values = [value.removeprefix("'") for value in values]
        if key in ("note", "doubt"):
            values = [", ".join(values)]
        if _VALUES[key] not in (None, len(values)):
            raise InputError(f"{key} has {len(values)} values and takes {_VALUES[key]}; quote one that holds a comma")
        if (network is not None and key not in (*_AMONG_SLOTS, "note")) or (network is None and key == "roster"):
            raise InputError(f"{key} is on the wrong side of the header; move it")
        if key == "roster" and network is not None:
            self.roster = self._roster(values, network)
        else:
            self._store(key, values)
        return True

    def _store(self, key: str, values: list[str]) -> None:
        if key == "table":
            self._tables.setdefault(values[0], []).append(values[1])
        elif key == "counter":
            self.counters[values[0]] += whole_number(values[1], "the count", self._delimiter, 1 << 62)
        elif key == "detail":
            self._details[values[0]] = _json_or_text(values[1])
        elif key in self._lists:
            self._lists[key].append(values[0])
        elif self._stated.setdefault(key, value := self._value(key, values[0])) != value:
            raise InputError(f"{key} is given twice; keep one")
        if self._stated.get("memmac_csv", VERSION) > VERSION:
            raise InputError(f"this CSV format is {values[0]}, and this memmac reads up to {VERSION}; upgrade memmac")

    def _value(self, key: str, text: str) -> Any:
        if key in ("payload", "rate", "seed", "memmac_csv"):
            return whole_number(text, key, self._delimiter, MAX_SEED)
        if key in ("rts_cts", "inferred"):
            return flag(text, key)
        if key in ("loss", "feedback_error"):
            return _json_or_text(text) if text.startswith("[") else fraction(text, key)
        return text

    def info(self, node_ids: tuple[str, ...], given: Mapping[str, Any]) -> TraceInfo:
        """What the settings say of a run of these nodes. Options that the user has `given` come first."""
        stated, nodes = self._stated, len(node_ids)
        options = {key: stated[key] for key in _OPTIONS if key in stated}
        if "protocol" not in {**options, **given}:
            raise InputError("it does not say which protocol ran; add a line `# protocol,NAME`, or give --protocol")
        if "protocol" not in given:
            options["protocol"] = self._protocol(options["protocol"], nodes)
            named = Experiment(node=[_by_place(line, node_ids) for line in self._lists["node"]]).node  # type: ignore[arg-type]
            options["node"] = {index: self._protocol(str(name), nodes) for index, name in named.items()}
        options |= given
        seed = options.pop("seed", stated.get("seed"))
        network = Experiment(nodes=nodes, seed=seed or 0, **options).network()
        notes = self._lists["note"] + ["the log states no timing, so mode8 was assumed"] * ("timing" not in options)
        source, inferred = stated.get("source", "log"), stated.get("inferred", False)
        return TraceInfo(
            network, seed, source, node_ids, inferred, self._details, tuple(notes), tuple(self._lists["doubt"])
        )

    def _protocol(self, name: str, nodes: int) -> ProtocolSpec:
        """A table that the log holds, a built-in, or a file beside the log."""
        for label, lines in self._tables.items():
            if label == name:
                with located(f"table {name!r}"):
                    try:
                        return parse_document(tomllib.loads("\n".join(lines)), nodes, name)
                    except RecursionError:
                        raise InputError("a value is too deeply nested; simplify it") from None
        spec: str = file_options({"protocol": name}, self._path.parent)["protocol"]
        return spec

    def _roster(self, names: list[str], network: Network) -> Roster:
        if len(names) != network.nodes:
            raise InputError(
                f"the roster has {len(names)} names for {network.nodes} nodes; write {AWAY} for an absent one"
            )
        loaded = {
            name: load_protocol(self._protocol(name, network.nodes), network.nodes, timing=network.timing)
            for name in set(names)
            if name.lower() != AWAY
        }
        roster = tuple(loaded.get(name) for name in names)
        if any(now and now.feedback != first.feedback for now, first in zip(roster, network.protocols, strict=True)):
            raise InputError("the roster changes a node's feedback; keep each node's the same through the run")
        return roster


def _by_place(assignment: str, node_ids: tuple[str, ...]) -> str:
    """`NAME=PROTOCOL` with the node's place for its name, which comes first: nodes may be numbered from 1."""
    matches = [(len(name), at) for at, name in enumerate(node_ids) if re.match(rf"{re.escape(name)}\s*=", assignment)]
    if not matches:
        return assignment
    length, place = max(matches)
    return f"{place}{assignment[length:].lstrip()}"


def _json_or_text(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        value = json.loads(text)
        json.dumps(value, allow_nan=False)
        return value
    return text
