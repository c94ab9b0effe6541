"""The checks of a trainer."""

import contextlib
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ..plugin.trainer import Trainer
from .cases import extremes, photo
from .outcomes import NotApplicable, require, require_documented, trying

# An option that counts iterations may allow millions, which would take too long.
_MAX_INT_OPTION = 200


def _blocks(count: int = 240, dims: int = 4) -> Array:
    runs = photo("L").reshape(-1, dims)
    return runs[:: len(runs) // count][:count].astype(np.float32)


def _fit(trainer: Trainer, vectors: Array, size: int | None, **options: Any) -> Array:
    codebook = trainer.fit(vectors, size, **options)
    fits = codebook.shape[1:] == vectors.shape[1:] and len(codebook) == (size or len(codebook) or 1)
    require(fits, f"the codebook is {codebook.shape}, for size {size} and vectors {vectors.shape}")
    require(np.isfinite(codebook).all(), "the codebook is not finite")
    return codebook


def _distortion(vectors: Array, codebook: Array) -> float:
    return float(np.square(vectors[:, None] - codebook).sum(axis=2).min(axis=1).mean())


def declaration(trainer: Trainer) -> None:
    """The trainer is documented."""
    require_documented(trainer, trainer.Options.fields())


def fidelity(trainer: Trainer) -> None:
    """Sixteen codewords leave less than a quarter of the vectors' variance as error."""
    vectors = _blocks()
    share = _distortion(vectors, _fit(trainer, vectors, 16)) / _distortion(
        vectors, vectors.mean(axis=0)
    )
    require(share < 0.25, f"the codebook leaves {share:.0%} of the variance")


def _edge_cases() -> dict[str, tuple[Array, int]]:
    return {
        "one vector": (_blocks(1), 1),
        "one codeword": (_blocks(30), 1),
        "one dimension": (_blocks(50, 1), 3),
        "seven codewords of three dimensions": (_blocks(50, 3), 7),
        "as many codewords as vectors": (_blocks(5), 5),
        "equal vectors": (np.full((20, 4), 9, np.float32), 4),
    }


def odd_sizes(trainer: Trainer) -> None:
    """The trainer handles one codeword, one dimension, a codeword per vector, and equal vectors."""
    for name, (vectors, size) in _edge_cases().items():
        with trying(name):
            _fit(trainer, vectors, size)


def determinism(trainer: Trainer) -> None:
    """The same seed gives the same codebook, and the input vectors are not modified."""
    vectors = _blocks(120)
    first = _fit(trainer, vectors, 8, seed=3).copy()
    require(np.array_equal(vectors, _blocks(120)), "it altered its input")
    _fit(trainer, vectors, 5, seed=4)
    require(np.array_equal(first, _fit(trainer, vectors, 8, seed=3)), "one seed gave two codebooks")


def weights(trainer: Trainer) -> None:
    """A single codeword lands near the vectors that have most of the weight."""
    vectors = np.concatenate([_blocks(40) / 100, _blocks(40) / 100 + 100])
    for heavy, place in (([1000, 1], 0), ([1, 1000], 100)):
        found = _fit(trainer, vectors, 1, weights=np.repeat(heavy, 40)).mean()
        require(abs(found - place) < 25, f"the weight is near {place}, the codeword at {found:.0f}")


def progress(trainer: Trainer) -> None:
    """The reported progress rises from 0 to 1."""
    reports: list[float] = []
    _fit(trainer, _blocks(120), 8, progress=reports.append)
    rising = reports == sorted(reports) and reports[0] >= 0
    require(rising, f"progress must rise from 0 to 1, but was {reports[:12]}")


def option_ranges(trainer: Trainer) -> None:
    """Each end of each range, and each choice, works or is refused with an `OptionError`."""
    for options in (*extremes(trainer.Options.fields(), _MAX_INT_OPTION), {"seed": 2**32 - 1}):
        with trying(f"with {options}"), contextlib.suppress(OptionError):
            codebook = _fit(trainer, _blocks(24), 3, **options)
            trainer.fit_probabilities(_blocks(24), codebook, **options)


def chosen_size(trainer: Trainer) -> None:
    """A trainer that declares that it can choose the codebook's size does so."""
    if not trainer.chooses_size:
        raise NotApplicable("it needs a size")
    chosen = len(_fit(trainer, _blocks(120), None))
    require(chosen <= 120, f"it chose {chosen} codewords for 120 vectors")


def probabilities(trainer: Trainer) -> None:
    """Probabilities reflect the weights, follow a reordered codebook, and are reproducible."""
    vectors = np.concatenate([_blocks(40) / 100, _blocks(40) / 100 + 100])
    heavy = np.repeat([9, 1], 40)
    codebook = np.array([[1] * 4, [101] * 4], np.float32)
    for order in ([0, 1], [1, 0]):
        given = vectors.copy(), codebook[order]
        prices = trainer.fit_probabilities(*given, weights=heavy)
        if prices is None:
            raise NotApplicable("it gives none")
        intact = np.array_equal(given[0], vectors) and np.array_equal(given[1], codebook[order])
        require(intact, "it altered its input")
        share = prices.probabilities[order[0]]
        require(share > 0.7, f"the codeword of 90% of the weight has probability {share:.2f}")
    for name, (vectors, size) in _edge_cases().items():
        with trying(name):
            codebook = _fit(trainer, vectors, size, seed=3)
            first, again = (trainer.fit_probabilities(vectors, codebook, seed=3) for _ in range(2))
            same = (
                np.array_equal(first.costs(), again.costs()) if first and again else first is again
            )
            require(same, "one seed gave two sets of probabilities")


CHECKS = (
    declaration,
    fidelity,
    odd_sizes,
    determinism,
    weights,
    progress,
    option_ranges,
    chosen_size,
    probabilities,
)
