import itertools
import tomllib

import numpy as np
import pytest

from firmware_model import Node
from memmac import InputError, MemmacWarning, emulate, load_protocol
from memmac.protocols import parse_document, protocol_text
from memmac.protocols.dcf import dcf_windows

SPECS = ["aloha", "aloha:p=0.1", "two-state", "two-state:p_free=0.8", "paper-optimal", "tdma", "tdma-reserved"]


def theorem_1(history, nodes):
    return 0 if "T1" in history else 1 / (nodes - history.count("W1"))


def equation_10(history, nodes):
    if history[0] in ("T1", "W1"):
        return int(history[0] == "T1")
    return theorem_1(history[1:], nodes)


@pytest.mark.parametrize(("name", "rule"), [("tdma", theorem_1), ("tdma-reserved", equation_10)])
def test_tdma_tables_are_the_papers_rules_on_every_history(name, rule):
    protocol = load_protocol(name, 5)
    feedback = protocol.feedback
    for history in itertools.product(range(4), repeat=protocol.memory):
        node = Node(protocol.table, 0, 0)
        for symbol in history:
            node.sent, heard = feedback.meaning(symbol)
            node.observe(heard)
        assert protocol.probabilities[node.entry] == rule([feedback.symbols[s] for s in history], 5)


@pytest.mark.parametrize("spec", [*SPECS, "dcf", "dcf:cw_min=31", "dcf-bianchi"])
def test_every_builtin_can_be_written_out_and_loaded(spec):
    assert parse_document(tomllib.loads(protocol_text(spec, 7)), 7) == load_protocol(spec, 7)


@pytest.mark.parametrize("spec", SPECS)
def test_a_written_builtin_still_follows_n(spec):
    assert parse_document(tomllib.loads(protocol_text(spec)), 9) == load_protocol(spec, 9)


def test_bianchis_fixed_point():
    assert load_protocol("dcf-bianchi", 5).probabilities[0] == pytest.approx(0.0761489, abs=5e-8)


def test_a_lone_dcf_node_backs_off_uniformly():
    backoffs = np.diff(np.flatnonzero(emulate("dcf", 1, slots=200_000).sent[:, 0])) - 1
    shares = np.bincount(backoffs) / len(backoffs)
    assert shares == pytest.approx([1 / 16] * 16, abs=4 * np.sqrt(1 / 16 / len(backoffs)))


def test_dcf_is_recognised_by_its_table():
    assert dcf_windows(load_protocol("dcf:cw_min=7,cw_max=63")) == (8, 16, 32, 64)
    assert dcf_windows(load_protocol("two-state:p_free=0.5", 5)) is None


def test_slow_and_impossible_tdma():
    with pytest.warns(MemmacWarning, match="use tdma-reserved"):
        load_protocol("tdma", 13)
    assert len(load_protocol("tdma-reserved", 128).probabilities) < 1100
    with pytest.raises(InputError, match="ring holds 128"):
        load_protocol("tdma-reserved", 129)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("alhoa", "did you mean 'aloha'"),
        ("aloha:q=1", "unknown option 'q'"),
        ("aloha:p=1.2", "p is 1.2"),
        ("aloha:p=0.1,p=0.2", "given twice"),
        ("tdma:x=1", "takes no options"),
        ("dcf:cw_min=63,cw_max=31", "raise cw_max"),
        ("tdma-resizing", "changes its table"),
        ("missing.toml", "cannot read missing.toml"),
    ],
)
def test_a_bad_name_or_option(spec, message):
    with pytest.raises(InputError, match=message):
        load_protocol(spec, 5)
