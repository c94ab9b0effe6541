"""The checks of an entropy coder."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from ..plugin.entropy_coder import EntropyCoder
from ..plugin.registry import entropy_coders
from . import isolation
from .cases import damaged_copies, photo
from .outcomes import NotApplicable, require, require_documented, stored_files, trying

_STORED_ALPHABETS = (2, 37, 256)
_COUNTED_SUFFIX = ".counted.bin"


def _round_trip(
    coder: EntropyCoder, symbols: Array, alphabet: int, contexts: Array | None = None
) -> None:
    data = coder.encode(symbols, alphabet, contexts)
    require(isinstance(data, bytes), f"pack returned {type(data).__name__}, not bytes")
    decoded = coder.decode(data, len(symbols), alphabet, contexts)
    require(np.array_equal(decoded, symbols), "the symbols changed")


def _fixed_stream(alphabet: int) -> tuple[Array, Array]:
    """Return symbols and contexts from the photograph. A random generator's output could change."""
    red, green = photo("RGB")[80:83, :, :2].reshape(-1, 2).astype(np.int32).T
    return green * alphabet // 256, red >> 5


def _counts_of(symbols: Array, alphabet: int, contexts: Array) -> Array:
    table = np.zeros((contexts.max() + 1, alphabet), np.int64)
    np.add.at(table, (contexts, symbols), 1)
    return table


def _with_known_counts(coder: EntropyCoder, alphabet: int) -> EntropyCoder:
    """Return the coder, initialised with the counts of the fixed stream."""
    symbols, contexts = _fixed_stream(alphabet)
    return coder.starting_from(_counts_of(symbols, alphabet, contexts))


def declaration(coder: EntropyCoder) -> None:
    """The entropy coder is documented."""
    require_documented(coder)


def round_trips(coder: EntropyCoder) -> None:
    """Uniform, skewed and constant symbols survive a round trip, with contexts and without."""
    rng, count = np.random.default_rng(0), 3000
    for alphabet in (2, 17, 256, 1000):
        streams = {
            "even": rng.integers(alphabet, size=count),
            "skewed": np.minimum(rng.geometric(0.5, count) - 1, alphabet - 1),
            "constant": np.full(count, alphabet - 1),
        }
        for name, symbols in streams.items():
            with trying(f"{name} symbols below {alphabet}"):
                _round_trip(coder, symbols, alphabet)
                _round_trip(coder, symbols, alphabet, rng.integers(8, size=count))


def odd_sizes(coder: EntropyCoder) -> None:
    """Empty and short streams, and extreme alphabets and contexts, survive a round trip."""
    rng = np.random.default_rng(0)
    for count, alphabet in itertools.product((0, 1, 2, 7, 9), (1, 2, 3, 257, coder.MAX_ALPHABET)):
        symbols, contexts = rng.integers(alphabet, size=count), np.zeros(count, int)
        symbols[-1:], contexts[-1:] = alphabet - 1, coder.MAX_CONTEXTS - 1
        with trying(f"{count} symbols below {alphabet}"):
            _round_trip(coder, symbols, alphabet, contexts)


def determinism(coder: EntropyCoder) -> None:
    """Earlier calls change no byte and no symbol."""
    symbols, contexts = _fixed_stream(37)
    first = coder.encode(symbols, 37, contexts)
    coder.encode(symbols[::2] // 2, 19)
    decoded = coder.decode(first, len(symbols), 37, contexts)
    require(np.array_equal(decoded, symbols), "a stream decodes wrongly after another is coded")
    require(coder.encode(symbols, 37, contexts) == first, "the same symbols gave other bytes")


def fresh_process(coder: EntropyCoder, recipe: isolation.PluginRecipe) -> None:
    """A process that has encoded nothing decodes each stream, with trained counts and without."""
    shift, cases = 1 + isolation.next_run_number(), {}
    for alphabet, with_counts in itertools.product(_STORED_ALPHABETS, (False, True)):
        symbols, contexts = (np.roll(each, shift) for each in _fixed_stream(alphabet))
        encoder = _with_known_counts(coder, alphabet) if with_counts else coder
        data = encoder.encode(symbols, alphabet, contexts)
        call = functools.partial(
            _decode_in_child, coder.name, data, alphabet, contexts, with_counts
        )
        name = f"a stream of symbols below {alphabet}{', from counts' if with_counts else ''}"
        cases[name] = isolation.DecodingCase(call, symbols)
    isolation.require_same_results([recipe], cases)


def _decode_in_child(
    name: str, data: bytes, alphabet: int, contexts: Array, with_counts: bool
) -> Array:
    coder = entropy_coders()[name]
    decoder = _with_known_counts(coder, alphabet) if with_counts else coder
    return decoder.decode(data, len(contexts), alphabet, contexts).copy()


def damage(coder: EntropyCoder) -> None:
    """An altered stream gives symbols or a `FormatError`, and half a stream gives the error."""
    symbols, contexts = _fixed_stream(37)
    data = coder.encode(symbols, 37, contexts)
    for how, changed in damaged_copies(data):
        with trying(f"a stream {how} needs a FormatError"), contextlib.suppress(FormatError):
            coder.decode(changed, len(symbols), 37, contexts)
    with contextlib.suppress(FormatError):
        coder.decode(data[: len(data) // 2], len(symbols), 37, contexts)
        require(False, "half a stream was decoded without a FormatError")


def counts(coder: EntropyCoder) -> None:
    """Any symbols round-trip from any initial counts, and a stream's own counts make it smaller."""
    if type(coder).with_counts is EntropyCoder.with_counts:
        raise NotApplicable("it has no use for counts")
    symbols, contexts = _fixed_stream(37)
    plain, started = coder.encode(symbols, 37, contexts), _with_known_counts(coder, 37)
    require(isinstance(started, EntropyCoder), f"with_counts returned {type(started).__name__}")
    require(coder.encode(symbols, 37, contexts) == plain, "with_counts changed the coder itself")
    data = started.encode(symbols, 37, contexts)
    require(len(data) < len(plain), f"a stream's own counts took {len(plain)} bytes to {len(data)}")
    require(started.encode(symbols, 37, contexts) == data, "the same symbols gave other bytes")
    damage(started)
    rng = np.random.default_rng(0)
    for alphabet, count in itertools.product((1, 2, 37, 1000), (0, 1, 300)):
        for name, table in _extreme_counts(alphabet).items():
            symbols = rng.integers(alphabet, size=count)
            contexts = rng.choice([0, 1, 5, coder.MAX_CONTEXTS - 1], count)
            with trying(f"{count} symbols below {alphabet}, from {name}"):
                # The decoder gets its own instance, as it would in another process.
                data = coder.starting_from(table).encode(symbols, alphabet, contexts)
                decoded = coder.starting_from(table).decode(data, count, alphabet, contexts)
                require(np.array_equal(decoded, symbols), "the symbols changed")


def _extreme_counts(alphabet: int) -> dict[str, Array]:
    first, last = np.zeros((2, 2, alphabet), np.int64)
    first[0, 0] = last[-1, -1] = 2**32 - 1
    return {
        "counts that are all 0": np.zeros(alphabet, np.int64),
        "a huge count of the first symbol alone": first,
        "a huge count of the last symbol alone": last,
        "counts that halve": 2**30 >> np.arange(alphabet).clip(0, 31),
    }


def files_to_store(coder: EntropyCoder) -> Iterator[tuple[str, bytes]]:
    """Yield streams of known symbols, each named by its coder, its version and its alphabet.

    One stream starts from counts, so that a coder cannot begin to use counts without a new version.
    """
    for alphabet in _STORED_ALPHABETS:
        symbols, contexts = _fixed_stream(alphabet)
        name = f"{coder.name}.v{coder.version}.{alphabet}.bin"
        yield name, coder.encode(symbols, alphabet, contexts)
    symbols, contexts = _fixed_stream(37)
    name = f"{coder.name}.v{coder.version}.37{_COUNTED_SUFFIX}"
    yield name, _with_known_counts(coder, 37).encode(symbols, 37, contexts)


def stored(coder: EntropyCoder, folder: Path | None) -> None:
    """Streams that were written earlier still decode to the same symbols."""
    for path in stored_files(folder, coder, ".bin"):
        with trying(path.name):
            alphabet = int(path.name.split(".")[2])
            symbols, contexts = _fixed_stream(alphabet)
            reader = coder.for_version(int(path.name.split(".")[1].removeprefix("v")))
            if path.name.endswith(_COUNTED_SUFFIX):
                reader = _with_known_counts(reader, alphabet)
            decoded = reader.decode(path.read_bytes(), len(symbols), alphabet, contexts)
            require(np.array_equal(decoded, symbols), "its symbols have changed")


CHECKS = (declaration, round_trips, odd_sizes, determinism, fresh_process, damage, counts, stored)
