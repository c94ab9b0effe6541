import numpy as np
import pytest
from scipy.cluster import hierarchy

import vqcore
from vq_sidematch.trainers import genetic, pnn
from vqcore import toolkit


def fit(name, *arguments, **options):
    return vqcore.trainers()[name].fit(*arguments, **options)


def distortion(vectors, codebook):
    return toolkit.nearest_with_errors(vectors, codebook)[1].mean()


@pytest.fixture(scope="module")
def blocks(grey):
    return toolkit.to_blocks(grey, 4)


def test_pnn_is_wards_clustering():
    vectors = np.random.default_rng(0).normal(size=(300, 5)).astype(np.float32)
    labels = hierarchy.fcluster(hierarchy.ward(vectors), 12, "maxclust")
    expected = np.array([vectors[labels == label].mean(axis=0) for label in range(1, 13)])
    assert distortion(expected, fit("pnn", vectors, 12)) < 1e-9


def test_merging_in_rounds_loses_little(blocks, monkeypatch):
    exact = distortion(blocks, fit("pnn", blocks, 64))
    monkeypatch.setattr(pnn, "EXACT_FROM", 256)
    assert exact != distortion(blocks, fit("pnn", blocks, 64)) < 1.04 * exact


def test_lloyd_improves_on_pnn(blocks):
    assert distortion(blocks, fit("pnn-lbg", blocks, 30)) < distortion(
        blocks, fit("pnn", blocks, 30)
    )


def test_clusters_grow_and_score_as_the_paper_says():
    points, weights = np.float32([[0], [4], [10], [6]]), np.array([1.0, 3, 1, 2])
    # 4 joins 0 and moves that centre to 3, which then wins 6 from 10.
    centres, fitness = genetic.grow(points, weights, np.array([1, 0, 1, 0], bool), 2.0)
    assert centres.ravel().tolist() == [4, 10]
    assert fitness == pytest.approx(2 * (10 + 3 * 6 + 6 + 2 * 4) - (4 + 0 + 0 + 2 * 2))
    assert genetic.grow(points, weights, np.zeros(4, bool), 2.0)[1] == 0
    assert genetic.grow(points[:2], weights[:2], np.array([1, 0], bool), 2.0)[1] == -6


@pytest.mark.parametrize("count", [3, 6, 10])
def test_genetic_finds_every_cluster_with_few_codewords_to_spare(count):
    vectors = 100 * np.eye(count).repeat(40, axis=0)
    vectors += np.random.default_rng(0).normal(size=vectors.shape)
    codebook = fit("genetic", vectors)
    assert count <= len(codebook) <= 1.5 * count
    assert distortion(vectors, codebook) < 1.1 * count


def test_a_greater_weight_gives_fewer_clusters(blocks):
    assert len(fit("genetic", blocks, cluster_weight=0.1)) > len(
        fit("genetic", blocks, cluster_weight=3.5)
    )


def test_genetic_gives_one_codeword_for_vectors_that_are_all_alike():
    assert fit("genetic", np.full((50, 2), 7)).tolist() == [[7, 7]]
