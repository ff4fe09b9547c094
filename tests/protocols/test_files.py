import codecs
import tomllib

import pytest
from hypothesis import given

from memmac import InputError, MemmacWarning, emulate, load_protocol, save_protocol
from memmac.protocols import parse_document, protocol_text
from memmac.protocols.protocol import possible_tallies
from tests.strategies import protocols

CLEAN = """name = "café"
feedback = "ternary"
memory = 1

[rule]
W0 = 0.2044
W1 = 0.0278
We = "1/(N-2)"
T1 = 0.9913
Te = 0.0001
"""
EXPECTED = (0.2044, 0.0278, 1 / 3, 0.9913, 0.0001)


@pytest.fixture
def load(tmp_path):
    def load(content, nodes=5):
        path = tmp_path / "mine.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_protocol(path, nodes)

    return load


def named(protocol):
    return {protocol.entry_name(entry): p for entry, p in enumerate(protocol.probabilities)}


def test_the_most_specific_key_wins(load):
    rule = '"T1 W1" = 1\ndefault = 0.1\n"* W1" = 0.5\n"Te *" = 0.5'
    table = named(load(f'feedback = "sf"\nmemory = 2\n[rule]\n{rule}'))
    assert [table[key] for key in ("T1 W1", "W1 W1", "Te W1", "Te Te", "W1 T1")] == [1, 0.5, 0.5, 0.5, 0.1]


def test_a_tie_is_refused_unless_a_more_specific_key_settles_it(load):
    text = 'feedback = "none"\nmemory = 2\n[rule]\ndefault = 0\n"T1 *" = 0.2\n"* Te" = 0.3\n'
    with pytest.raises(InputError, match=r"both match 'T1 Te'"):
        load(text)
    assert named(load(text + '"T1 Te" = 0.4'))["T1 Te"] == 0.4


def test_a_count_file_serves_any_number_of_nodes(load):
    text = 'feedback = "count"\nmemory = 1\n[rule]\nW0 = 0.1\nW1 = 0.2\nT1 = 0.3\nT2 = 0.4\nW7 = 0.7\n'
    assert named(load(text, 2))["T2"] == 0.4
    assert named(load(text + "default = 0", 8))["W7"] == 0.7
    with pytest.raises(InputError, match="'W2' and"):
        load(text, 5)


@given(protocols(4))
def test_any_protocol_survives_being_written_out(protocol):
    again = parse_document(tomllib.loads(protocol_text(protocol)), 4)
    if protocol.kind == "tally":
        entries = [entry for entry, _ in possible_tallies(protocol.feedback, protocol.memory)]
        assert [again.probabilities[at] for at in entries] == [protocol.probabilities[at] for at in entries]
    else:
        assert again == protocol


def test_a_saved_protocol_keeps_its_name(load, tmp_path):
    save_protocol(load(CLEAN), tmp_path / "copy.toml")
    assert load_protocol(tmp_path / "copy.toml").name == "café"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("memory", "memroy", "unknown key 'memroy'; did you mean 'memory'"),
        ("0.9913", "1.2", r"\[rule\] 'T1': the probability is 1.2; use a number from 0 to 1"),
        ("0.9913", "nan", "'T1': the probability is nan"),
        ("0.9913", "true", "'T1': the probability is True"),
        ("Te = 0.0001", "", "no probability for the history 'Te'; add"),
        ("Te =", "Tx =", "unknown ternary symbol 'Tx'"),
        ("Te =", "w0 =", "equally specific"),
        ("ternary", "trinary", "unknown feedback 'trinary'; did you mean 'ternary'"),
        ("memory = 1", "memory = 20", "too large.*shorter memory"),
        ("memory = 1", "memory = 129", "ring holds 128"),
        ("memory = 1", "memory = 2", "has 1 symbols but memory is 2"),
        ("memory = 1", "memory = 1.5", "memory.*whole number"),
        ("memory = 1", "", "'memory' is missing"),
        ("1/(N-2)", "1/(N-5)", "has no value at N = 5"),
        ("1/(N-2)", "__import__('os')", "not allowed in arithmetic"),
        ("1/(N-2)", "9**9**9", "has no value"),
        ("1/(N-2)", "1/", "is not arithmetic"),
        ("[rule]", "[rule", "not valid TOML.*line 5"),
        ("0.9913", "1,000", "line 9: 1,000 could mean 1.000 or 1000"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, old, new, message):
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ('a = {p = 1, default = "b"}', "unknown state 'b'"),
        ('a = {p = 1, W = "a"}', "no next state after T1"),
        ('a = {default = "a"}', "no probability"),
        ("a = 1", "must be a table"),
    ],
)
def test_a_mistake_in_an_automaton_is_named(load, states, message):
    with pytest.raises(InputError, match=rf"\[states\] 'a'.*{message}"):
        load(f'feedback = "none"\n[states]\n{states}')


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper().replace("CAFÉ", "café"),
        CLEAN.lower(),
        CLEAN.replace("\n", "  \n\n  ").replace('"ternary"', '" ternary "').replace("W0", '" W0 "'),
        CLEAN.replace(" = ", "\xa0= "),
        CLEAN.replace("0.", "0,"),
        CLEAN.replace("0.2044", '"0,2044"'),
    ],
)
def test_a_file_as_people_save_it(load, content):
    protocol = load(content)
    assert (protocol.name, protocol.probabilities) == ("café", EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"), [(CLEAN.encode("cp1252"), "Windows-1252"), ("My protocol\n" + CLEAN, "as a title")]
)
def test_a_guess_about_a_file_is_announced(load, content, warning):
    with pytest.warns(MemmacWarning, match=warning):
        protocol = load(content)
    assert (protocol.name, protocol.probabilities) == ("café", EXPECTED)


def test_a_binary_file_is_refused(load):
    with pytest.raises(InputError, match="not a text file"):
        load(b"\x89\x01\x81\x00\x00\xff" * 9)


def test_a_count_left_out_is_needed_once_the_channel_can_give_it(load):
    protocol = load('feedback = "count"\nmemory = 1\n[rule]\nW0 = 0.1\nW1 = 0.2\nT1 = 0.3\nT2 = 0.4\n', 2)
    with pytest.raises(InputError, match="add a default"):
        emulate(protocol, 2, loss=0.1)


def test_a_decimal_comma_in_an_inline_table(load):
    text = 'feedback = "none"\n[states]\na = { p = 0,05, default = "b" }\nb = { default = "a", p = 0,5 }'
    assert load(text).probabilities == (0.05, 0.5)
