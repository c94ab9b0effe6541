"""Each check of the conformance suite passes a valid plugin, and fails one with its fault."""

import itertools
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import vqcore
from vqcore import testing
from vqcore.cli import main
from vqcore.scaffold import packages

COUNTER = itertools.count()


@pytest.fixture(scope="module")
def valid(tmp_path_factory):
    """What `vqi new-plugin` writes, by kind: the class and the folder of its stored files."""
    found = {}
    for kind, suffix in (("codec", "Codec"), ("trainer", "Trainer"), ("entropy", "Coder")):
        folder = tmp_path_factory.mktemp(kind)
        packages.new_plugin("new", kind, folder)
        module = runpy.run_path(str(folder / "vq_new/__init__.py"))
        found[kind] = module[f"New{suffix}"], folder / "tests/stored"
    return found


def after(method, change):
    """A fault: `change(result, *arguments)` is returned in place of the method's result."""

    def fault(base):
        def faulty(self, *arguments):
            return change(getattr(base, method)(self, *arguments), *arguments)

        return {method: faulty}

    return fault


def before(method, change):
    """A fault: the method gets `change(*arguments)` as its arguments."""
    return lambda base: {method: lambda self, *given: getattr(base, method)(self, *change(*given))}


def having(**attributes):
    return lambda base: attributes


def both(*faults):
    return lambda base: {name: value for fault in faults for name, value in fault(base).items()}


def at_quality(change):
    return before("encode", lambda p, o, c: (p, o.replace(quality=change(o.quality)), c))


def in_place(array, *rest):
    if array.flags.writeable:
        array //= 2
    return array, *rest


def remembering(base):
    def encode(self, pixels, options, context):
        self.last = len(pixels)
        return base.encode(self, pixels, options, context)

    def decode(self, payload, context):
        return base.decode(self, payload, context) ^ (self.last == context.height // 2)

    return {"encode": encode, "decode": decode}


def giving(probabilities):
    def design_probabilities(self, vectors, weights, codebook, options):
        return vqcore.CodewordPrices(probabilities(codebook), 1)

    return having(design_probabilities=design_probabilities)


def darker_is_likelier(codebook):
    """Right for the check's two clusters, but never twice the same."""
    shares = 1 / (codebook[:, 0].astype(float) + 1 + 1 / (next(COUNTER) + 1))
    return shares / shares.sum()


def keeping_counts(base):
    def with_counts(self, counts):
        self.pack = lambda *given: b"." + base.pack(self, *given)
        return self

    return {"with_counts": with_counts}


def needing_every_symbol(self, counts):
    if not counts.any():
        raise vqcore.OptionError("no symbol has a probability")
    return vqcore.entropy_coders()["range"].starting_from(counts)


class Divisor(vqcore.PlaneOptions):
    divisor: int = vqcore.option(1, "May be 0, by mistake.", low=0, high=4)


class Silent(vqcore.PlaneOptions):
    knob: int = 1


class Rounds(vqcore.TrainOptions):
    rounds: int = vqcore.option(3, "May be 0, by mistake.", low=0, high=4)


def crashing_on_damage(base):
    def decode(self, payload, context):
        try:
            return base.decode(self, payload, context)
        except vqcore.FormatError:
            raise IndexError from None

    return {"decode": decode}


PREDICTS = having(version_for_prediction=lambda *_: 1)
MODEL = vqcore.Model("new", {"table": np.zeros(1, np.uint8)})
FAULTS = [
    ("codec", "declaration", "no docstring", having(__doc__=None)),
    ("codec", "declaration", "no help", having(Options=Silent)),
    ("codec", "declaration", "no working entropy coder", having(entropy="absent")),
    ("codec", "declaration", "modes must be", having(modes=("grey",))),
    ("codec", "round_trips", "PSNR", after("decode", lambda pixels, *_: pixels[::-1])),
    ("codec", "round_trips", "pixels changed", having(exact=True)),
    ("codec", "round_trips", "white", after("decode", lambda p, *_: p * (p.min() < 250))),
    ("codec", "plain_bands", "as int16", having(sample_types=("int16",))),
    (
        "codec",
        "reductions",
        "from the means",
        having(reductions=(2,), decode_reduced=lambda *_: np.zeros((33, 24), np.uint8)),
    ),
    (
        "codec",
        "previous_frame",
        "frame . has",
        both(PREDICTS, after("decode", lambda p, _, c: p if c.previous is None else ~p)),
    ),
    ("codec", "damaged_updates", "needs a FormatError", both(PREDICTS, crashing_on_damage)),
    ("codec", "error_bound", "is off by", having(bounds_error=True)),
    ("codec", "odd_sizes", "1x1", after("decode", lambda p, *_: p[: len(p) // 2 * 2])),
    (
        "codec",
        "determinism",
        "other bytes",
        after("encode", lambda d, *_: d + b"%d" % next(COUNTER)),
    ),
    (
        "codec",
        "determinism",
        "other bytes",
        after("encode", lambda d, p, o, c: d + bytes(c.max_threads or 0)),
    ),
    ("codec", "determinism", "two pictures", remembering),
    (
        "codec",
        "determinism",
        "altered its input",
        before("encode", lambda p, o, c: in_place(p, o, c) if p.shape == (64, 64) else (p, o, c)),
    ),
    ("codec", "quality", "goes from", at_quality(lambda quality: 100 - quality)),
    ("codec", "targets", "out of reach", at_quality(lambda quality: 0 if quality == 40 else 90)),
    (
        "codec",
        "option_ranges",
        "'divisor': 0",
        both(
            having(Options=Divisor),
            after("encode", lambda d, p, o, c: d * (o.divisor // o.divisor)),
        ),
    ),
    ("codec", "damage", "IndexError", before("decode", lambda d, c: (bytes([d[0]]) + d[1:], c))),
    (
        "codec",
        "every_entropy_coder",
        "'fixed'",
        both(
            having(entropy="range"),
            after("decode", lambda p, d, c: p * (c.entropy.name == "range")),
        ),
    ),
    (
        "codec",
        "training",
        "two models",
        having(train=lambda *_: vqcore.Model("new", {}, {"n": next(COUNTER)})),
    ),
    ("codec", "training", "is for 'other'", having(train=lambda *_: vqcore.Model("other", {}))),
    (
        "codec",
        "wrong_model",
        "KeyError",
        both(
            having(default_model=lambda *_: vqcore.open_model(MODEL)),
            after("decode", lambda p, d, c: p + c.model.arrays["table"]),
        ),
    ),
    (
        "codec",
        "drawing",
        "drew uint8",
        having(draw_payload=lambda self, *given: self.decode(*given)),
    ),
    (
        "codec",
        "drawing",
        "drew float64",
        having(
            default_model=lambda *_: vqcore.open_model(MODEL),
            draw_model=lambda *_: np.zeros((4, 4)),
        ),
    ),
    ("codec", "stored", "pixels have changed", after("decode", lambda pixels, *_: pixels ^ 1)),
    ("codec", "stored", "no files of version 2", having(version=2)),
    ("trainer", "declaration", "no docstring", having(__doc__=None)),
    ("trainer", "fidelity", "of the variance", after("design", lambda book, *_: book * 0)),
    (
        "trainer",
        "odd_sizes",
        "equal vectors",
        after("design", lambda book, *_: np.unique(book, axis=0)),
    ),
    (
        "trainer",
        "determinism",
        "two codebooks",
        after("design", lambda book, *_: book + next(COUNTER)),
    ),
    ("trainer", "determinism", "altered its input", before("design", in_place)),
    (
        "trainer",
        "weights",
        "the weight is near",
        before("design", lambda v, w, *rest: (v, w**0, *rest)),
    ),
    (
        "trainer",
        "progress",
        "must rise",
        before("design", lambda *given: (*given[:4], lambda done: given[4](100 * done))),
    ),
    (
        "trainer",
        "option_ranges",
        "'rounds': 0",
        both(
            having(Options=Rounds),
            after("design", lambda book, v, w, s, o, p: book + 0 // o.rounds),
        ),
    ),
    ("trainer", "chosen_size", "Error", having(chooses_size=True)),
    ("trainer", "probabilities", "sum of 1", giving(lambda book: np.ones(len(book)))),
    ("trainer", "probabilities", "has probability 0.10", giving(lambda book: [0.9, 0.1])),
    ("trainer", "probabilities", "has probability 0.50", giving(lambda book: [0.5, 0.5])),
    ("trainer", "probabilities", "two sets", giving(darker_is_likelier)),
    ("entropy", "counts", "returned NoneType", having(with_counts=lambda *_: None)),
    ("entropy", "counts", "own counts took", having(with_counts=lambda self, _: self)),
    ("entropy", "counts", "changed the coder itself", keeping_counts),
    ("entropy", "counts", "all 0: OptionError", having(with_counts=needing_every_symbol)),
    ("entropy", "stored", "counted.bin", having(with_counts=needing_every_symbol)),
    ("entropy", "declaration", "no docstring", having(__doc__=None)),
    (
        "entropy",
        "round_trips",
        "symbols changed",
        after("unpack", lambda symbols, *_: symbols & 255),
    ),
    (
        "entropy",
        "odd_sizes",
        "0 symbols",
        after("pack", lambda data, symbols, *_: data + bytes(int(symbols.max()))),
    ),
    (
        "entropy",
        "determinism",
        "other bytes",
        after("pack", lambda data, *_: data + b"%d" % next(COUNTER)),
    ),
    (
        "entropy",
        "damage",
        "IndexError",
        before("unpack", lambda d, *rest: (bytes([d[0]]) + d[1:], *rest)),
    ),
    (
        "entropy",
        "damage",
        "half a stream",
        having(unpack=lambda self, data, count, *_: np.zeros(count, int)),
    ),
    (
        "entropy",
        "stored",
        "symbols have changed",
        after("unpack", lambda symbols, *_: symbols[::-1]),
    ),
]


@pytest.mark.parametrize("kind", ["codec", "trainer", "entropy"])
def test_a_generated_plugin_conforms_and_every_check_has_a_fault(valid, kind):
    plugin, stored = valid[kind]
    testing.assert_conforms(plugin, stored=stored)
    covered = {fault[1] for fault in FAULTS if fault[0] == kind}
    if kind != "trainer":
        covered.add("fresh_process")  # Its faults need real modules: see test_fresh_process.py.
    assert covered == {*testing.check_names(plugin)}
    assert "new" not in (*vqcore.codecs(), *vqcore.trainers(), *vqcore.entropy_coders())


@pytest.mark.parametrize(("kind", "check", "cause", "fault"), FAULTS)
def test_a_fault_is_found(valid, kind, check, cause, fault):
    base, stored = valid[kind]
    broken = type("Broken", (base,), {"__doc__": "Broken.", **fault(base)})
    with pytest.raises(AssertionError, match=f"^{check}: .*{cause}"):
        testing.assert_conforms(broken, stored=stored, only=[check])


def test_missing_stored_files_are_not_made(valid, tmp_path):
    (result,) = testing.check(valid["codec"][0], stored=tmp_path, only="stored")
    assert result.status == "failed"
    assert not list(tmp_path.iterdir())


def test_storing_replaces_no_file(valid, tmp_path):
    first = testing.store_files(valid["entropy"][0], tmp_path)[0]
    first.write_bytes(b"older")
    assert testing.store_files(valid["entropy"][0], tmp_path) == []
    assert first.read_bytes() == b"older"


def vqi(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_the_command(tmp_path):
    assert "round_trips          passed" in vqi("check", "fixed", "--store", tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"")
    report = json.loads(vqi("check", "entropy.fixed", "--stored", tmp_path, "--json", code=1))
    assert [each["check"] for each in report["checks"] if each["status"] == "failed"] == ["stored"]
    assert "did you mean 'huffman'" in vqi("check", "hufman", code=2)
    assert "did you mean 'damage'" in vqi("check", "vq", "--only", "damag", code=2)
    assert "no files to store" in vqi("check", "lbg", "--store", tmp_path, code=2)


def test_the_command_ends_a_hang():
    code = """
import threading, vqcore, vqcore.cli
@vqcore.register
class Hangs(vqcore.Trainer):
    name = "hangs"
    def design(self, *arguments):
        threading.Event().wait()
vqcore.cli.main(["check", "hangs", "--only", "fidelity", "--timeout", "1"])
"""
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=300
    )
    assert (result.returncode, result.stdout.strip()) == (1, "fidelity")
    assert "Timeout" in result.stderr


def test_new_plugin_writes_a_short_codec_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vqi("new-plugin", "my-own")
    source = Path("vq-my-own/vq_my_own/__init__.py")
    assert len(source.read_text().splitlines()) < 40
    source.write_text("mine")
    assert "not an empty folder" in vqi("new-plugin", "my-own", code=1)
    assert source.read_text() == "mine"
    assert "is installed" in vqi("new-plugin", "vq", code=2)
    for name in ("../up", "Big", "9", "a" * 23, "end-", "a\n"):
        assert "cannot be a plugin's name" in vqi("new-plugin", name, code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["vq-my-own"]
