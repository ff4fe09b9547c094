import json
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from memmac import InputError, MemmacWarning, Trace, analyze, emulate, read_trace, replay, write_trace
from memmac.emulator import emulate_network
from memmac.trace import MISSED, UNKNOWN, UNLOGGED, Chunk, TraceInfo
from memmac.trace import format as mmt
from radio_adapters import RadioError
from tests.strategies import networks, seeds


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("traces")


@pytest.fixture(scope="module")
def original(folder):
    trace = emulate("paper-optimal", 5, slots=200_000)
    write_trace(trace, folder / "original.mmt")
    return trace, (folder / "original.mmt").read_bytes()


def opened(folder, content):
    (folder / "changed.mmt").write_bytes(content)
    return read_trace(folder / "changed.mmt")


def records(content):
    """The format as docs/traces.md gives it, without the package's help."""
    at = 10
    while at < len(content):
        sync, kind, octets, checksum = struct.unpack_from("<4sBIQ", content, at)
        body = content[at + 17 : at + 17 + octets]
        assert (sync, checksum) == (b"\xf3MMr", xxhash.xxh3_64_intdigest(body, seed=kind))
        yield kind, body
        at += 17 + octets


def test_the_file_is_as_specified(original):
    trace, content = original
    assert content[:10] == b"\x89MMT\r\n\x1a\n\x01\x00"
    kinds, bodies = zip(*records(content), strict=True)
    assert (kinds[0], set(kinds[1:-1]), kinds[-1]) == (1, {2}, 3)
    assert json.loads(zlib.decompress(bodies[0]))["protocols"][0]["probabilities"][0] == 0.2044
    first_slot, slots, columns, name, width, deflated, octets = struct.unpack_from("<QIBBBBI", bodies[1])
    assert (first_slot, columns, name, width, deflated, octets) == (0, 2, 1, 1, 0, slots)
    assert slots <= 65_536
    assert bodies[1][20 : 20 + slots] == trace.outcomes[:slots].tobytes()


@given(networks(), seeds)
def test_a_trace_survives_its_file(folder, network, seed):
    trace = emulate_network(network, 300, seed)
    write_trace(trace, folder / "any.mmt")
    again = read_trace(folder / "any.mmt")
    assert again.info == trace.info
    assert np.array_equal(again.symbols, trace.symbols)


def test_what_radios_and_captures_need_survives(folder):
    network = emulate("paper-optimal", 2).info.network
    info = TraceInfo(network, None, "test", ("a", "b"), True, {"rows": [{"x": 1}]}, ("note",), ("doubt",))
    columns = {
        "duration_ns": np.array([9000, 446_000, 2**40]),
        "payload_ns": np.array([0, 341_333, 0]),
        "payload_octets": np.array([0, 2304, 0]),
        "wall_ns": np.array([0, 5, 3]) + 1_790_000_000 * 10**9,
    }
    heard = [[0, UNLOGGED], [MISSED, 1], [UNLOGGED, UNLOGGED]]
    more = {"roster": (None, network.protocols[0]), "counters": {"late": 2}, **columns}
    chunk = Chunk.from_views(0, [0, 1, UNKNOWN], [[0, 0], [0, 1], [0, 0]], heard, **more)
    write_trace(Trace(info, lambda: [chunk]), folder / "radio.mmt")
    again = read_trace(folder / "radio.mmt")
    (read,) = again.chunks()
    assert (again.info, read.views().tolist(), read.roster, read.counters) == (info, heard, chunk.roster, {"late": 2})
    assert all(np.array_equal(getattr(read, name), column) for name, column in columns.items())


@pytest.mark.parametrize("options", [{}, {"loss": 0.3}, {"feedback_error": 1 / 3, "loss": 0.3}])
def test_at_most_4_bytes_a_slot_at_5_nodes(folder, options):
    (path := folder / "busy.toml").write_text('feedback = "ternary"\nmemory = 0\n[rule]\ndefault = 0.3')
    write_trace(emulate(path, 5, slots=100_000, **options), folder / "size.mmt")
    assert (folder / "size.mmt").stat().st_size <= 4 * 100_000


def test_a_cut_trace_gives_its_whole_chunks(folder, original):
    trace, content = original
    kept = sum(len(chunk) for chunk in trace.chunks() if chunk.end_slot < 150_000)
    with pytest.warns(MemmacWarning, match=f"from {kept:,} on are lost"):
        assert np.array_equal(opened(folder, content[:300_000]).outcomes, trace.outcomes[:kept])


def test_a_damaged_chunk_becomes_unknown_slots(folder, original):
    trace, content = original
    lost = next(chunk for chunk in trace.chunks() if chunk.end_slot > 100_000)
    damaged = opened(folder, content[:200_000] + b"oops" + content[200_002:])
    with pytest.warns(MemmacWarning, match=f"slots {lost.first_slot:,} to {lost.end_slot - 1:,} are lost"):
        analysis, replayed = analyze(damaged), replay(damaged)
    assert (analysis.slots.unknown, analysis.slots.total, analysis.verdict) == (len(lost), 200_000, "agrees")
    assert replayed.matches


@pytest.mark.parametrize("place", [0, 40])
def test_a_damaged_beginning_loses_nothing(folder, original, place):
    trace, content = original
    damaged = opened(folder, content[:place] + b"oops" + content[place + 4 :])
    assert damaged.info == trace.info
    with pytest.warns(MemmacWarning, match="no slot is lost"):
        assert damaged.digest == trace.digest


@pytest.mark.filterwarnings("ignore::memmac.MemmacWarning")
@given(st.data())
def test_a_wrong_record_with_a_good_checksum_never_crashes(folder, data):
    write_trace(emulate("dcf:cw_max=31", 5, slots=300, loss=data.draw(st.sampled_from([0, 0.1]))), folder / "small.mmt")
    content = (folder / "small.mmt").read_bytes()
    info, (kind, body), _ = records(content)
    at = data.draw(st.integers(0, 40) | st.integers(0, len(body) - 1))
    wrong = body[:at] + data.draw(st.binary(min_size=1, max_size=2)) + body[at + 1 :]
    analysis = analyze(
        opened(folder, content[:10] + b"".join([*mmt.record(*info), *mmt.record(kind, wrong)])), tolerance=1
    )
    assert analysis.slots.total - analysis.slots.unknown <= 300


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a memmac trace"),
        (b"slot,node\n" * 50, "not a memmac trace"),
        (mmt.SYNC * 50_000, "not a memmac trace"),
        (mmt.MAGIC + b"\x01\x00\xf3MM", "header is cut"),
        (mmt.MAGIC + b"\x09\x00", "upgrade memmac"),
    ],
    ids=["empty", "text", "sync words", "cut", "newer"],
)
def test_what_is_not_a_trace(folder, content, message):
    with pytest.raises(InputError, match=f"changed.mmt.*{message}"):
        opened(folder, content)


@pytest.mark.parametrize(("error", "replaces"), [(RadioError, True), (InputError, False), (KeyboardInterrupt, False)])
def test_only_a_failed_radio_leaves_part_of_a_trace(folder, error, replaces):
    old, new = emulate("aloha", 2, slots=50), emulate("aloha", 2, slots=100)

    def failing():
        yield from new.chunks()
        raise error

    write_trace(old, folder / "failed.mmt")
    with pytest.raises(error):
        write_trace(Trace(new.info, failing), folder / "failed.mmt")
    assert read_trace(folder / "failed.mmt").digest == (new if replaces else old).digest


@given(networks(sizes=(2, 5, 9)), seeds, st.integers(1, 199))
def test_the_digest_depends_on_the_symbols_alone(network, seed, cut):
    trace = emulate_network(network, 200, seed)
    (chunk,) = trace.chunks()
    spelled_out = replace(chunk, heard=chunk.views().copy(), wall_ns=np.arange(200))
    renamed = TraceInfo(network, None, "elsewhere")
    assert Trace(renamed, lambda: [spelled_out.part(0, cut), chunk.part(cut, 200)]).digest == trace.digest

    spelled_out.heard[cut, 0] = 0 if chunk.views()[cut, 0] == 1 else 1
    changed = Trace(trace.info, lambda: [spelled_out])
    assert (changed.digest == trace.digest) == np.array_equal(changed.symbols, trace.symbols)


def test_lost_last_chunks_count_as_unknown(folder, original):
    trace, content = original
    with pytest.warns(MemmacWarning, match="to 199,999 are lost"):
        analysis = analyze(opened(folder, content[:-1000] + b"oops" + content[-996:]))
    assert (analysis.slots.unknown, analysis.slots.total) == (len([*trace.chunks()][-1]), 200_000)
