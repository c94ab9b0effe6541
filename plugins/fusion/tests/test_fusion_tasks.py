"""Helpers that the codec relies on: dependent tasks, and the range decoder held in registers."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vq_fusion.encode.image import _plane_tasks
from vq_fusion.tasks import DependentTask, run_tasks
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc


def test_a_task_whose_dependency_failed_is_not_run():
    second_started, ran = threading.Event(), []

    def fail():
        assert second_started.wait(60)
        raise KeyError("first")

    with pytest.raises(KeyError, match="first"):
        run_tasks(
            [
                DependentTask(fail),
                DependentTask(second_started.set),
                DependentTask(lambda: ran.append(1), [0]),
            ],
            2,
        )
    assert not ran


@pytest.mark.parametrize("tiles", [1, 2, 3, 7])
@pytest.mark.parametrize("threads", [1, 2, 3])
def test_every_tile_codes_its_planes_in_order(tiles, threads):
    coded = [[] for _ in range(tiles)]

    def job(planes):
        for plane in range(3):
            if plane:
                yield
            planes.append(plane)

    run_tasks(_plane_tasks([job(each) for each in coded], 3, threads), threads)
    assert coded == [[0, 1, 2]] * tiles


@kernel
def write_rounds(coder, rounds):
    for at in range(len(rounds)):
        one, bit = rounds[at, 0], rounds[at, 1]
        rc.encode(coder, one if bit else 0, rc.ONE - one if bit else one, rc.ONE)
        rc.encode_bit(coder, bit, one)
        rc.encode_bit(coder, bit, one)


@kernel
def read_rounds(coder, rounds, out):
    held = rc.hold(coder)
    for at in range(len(rounds)):
        one = rounds[at, 0]
        out[at, 0] = later = not rc.is_below(held, one)
        held = rc.pass_symbol(coder, held, one if later else 0, rc.ONE - one if later else one)
        held, out[at, 1] = rc.pass_bit(coder, held, one)
        out[at, 2] = bit = rc.is_below(held, one)
        held = rc.pass_first(coder, held, one) if bit else rc.pass_rest(coder, held, one)
    rc.release(coder, held)


PROBABILITIES = st.one_of(st.integers(1, rc.ONE - 1), st.sampled_from([1, rc.ONE - 1]))


@given(st.lists(st.tuples(PROBABILITIES, st.integers(0, 1)), min_size=1, max_size=200))
def test_a_held_decoder_reads_what_was_coded(pairs):
    rounds, encoder = np.array(pairs), rc.encoder(8 * len(pairs))
    write_rounds(encoder, rounds)
    decoder, out = rc.decoder(rc.finish_encoding(encoder)), np.empty((len(pairs), 3), np.int64)
    read_rounds(decoder, rounds, out)
    rc.finish_decoding(decoder)
    assert (out == rounds[:, 1:]).all()
