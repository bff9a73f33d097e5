"""A few members that stand for many: multidimensional scaling, then k-means."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

_KEPT, _RESTARTS, _ROUNDS = 0.95, 10, 30


class Clusters(NamedTuple):
    """Heaviest first. `place` is each member's coordinates, and `label` its cluster."""

    chosen: np.ndarray
    weight: np.ndarray
    label: np.ndarray
    place: np.ndarray


def scaled(distances: np.ndarray) -> np.ndarray:
    """Classical scaling, on as many axes as hold most of the spread; two at least."""
    squares = distances**2 - np.mean(distances**2, axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    values, vectors = values[::-1].clip(0), vectors[:, ::-1]
    count = max(int(np.searchsorted(np.cumsum(values), _KEPT * values.sum())) + 1, 2)
    return vectors[:, :count] * np.sqrt(values[:count])


def _k_means(place: np.ndarray, count: int, rng: np.random.Generator) -> tuple:
    """Its cost, the member nearest to each centre, and the labels. No cluster is ever empty."""
    chosen = [int(rng.integers(len(place)))]
    while len(chosen) < count:
        chance = cdist(place, place[chosen], "sqeuclidean").min(axis=1) + 1e-300
        chance[chosen] = 0
        chosen.append(rng.choice(len(place), p=chance / chance.sum()))
    centres, clusters, members = place[chosen], np.arange(count), np.array(chosen)
    for _ in range(_ROUNDS):
        label = cdist(place, centres).argmin(axis=1)
        label[members] = clusters
        centres = np.array([place[label == n].mean(axis=0) for n in clusters])
        gaps = np.sum((place - centres[label]) ** 2, axis=1)
        members = np.where(label == clusters[:, None], gaps, np.inf).argmin(axis=1)
    return gaps.sum(), members, label


def represent(distances: np.ndarray, count: int, rng: np.random.Generator) -> Clusters:
    """Each cluster is stood for by its most central member, and weighs as its share of them all."""
    place = scaled(distances)
    tries = (_k_means(place, count, rng) for _ in range(_RESTARTS))
    _, chosen, label = min(tries, key=lambda found: found[0])
    weight = np.bincount(label) / len(label)
    order = np.argsort(-weight, kind="stable")
    return Clusters(chosen[order], weight[order], np.argsort(order)[label], place)
