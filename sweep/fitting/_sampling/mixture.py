"""The proposal: a mixture of curved distributions, one for each cluster of the chains' states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from sweep.fitting._sampling.curved import CurvedT, fit_curved, ordered_root

_ITERATIONS = 6
_CLUSTERED_FOR_EACH = 300  # points for each dimension


@dataclass(frozen=True, eq=False)
class Located:
    """Points as a mixture sees them."""

    straight: np.ndarray  # (components, dimensions, points)
    shares: np.ndarray  # (components, points): each one's part in the density
    log_density: np.ndarray

    def where(self, mask: np.ndarray, other: "Located") -> "Located":
        """Take the points of `other` where `mask` holds."""
        return Located(*(np.where(mask, vars(other)[name], own) for name, own in vars(self).items()))


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: np.ndarray
    components: tuple[CurvedT, ...]

    def locate(self, points: np.ndarray) -> Located:
        straight, parts = (
            np.empty((len(self.shares), *points.shape)),
            np.empty((len(self.shares), points.shape[1])),
        )
        for at, each in enumerate(self.components):
            straight[at], log_volume = each.straightened(points)
            parts[at] = each.standard_log_density(straight[at]) - log_volume
        return Located(straight, *_normalised(parts + np.log(self.shares)[:, None]))

    def bent(self, straight: np.ndarray, components: np.ndarray) -> np.ndarray:
        if len(self.components) == 1:
            return self.components[0].bent(straight)
        points = np.empty_like(straight)
        for at, each in enumerate(self.components):
            points[:, components == at] = each.bent(straight[:, components == at])
        return points


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture for each half of the chains, which was fitted to the states of the other half.

    A mixture that knew a chain's own states would let it leave a thin tail more easily than others can enter,
    and the tail would drain. In each argument, the points of the first half come first.
    """

    halves: tuple[Mixture, Mixture]
    centres: np.ndarray  # of the clusters, as points

    def locate(self, points: np.ndarray) -> Located:
        if self.halves[0] is self.halves[1]:
            return self.halves[0].locate(points)
        parts = (
            vars(mixture.locate(points[:, own])).values() for mixture, own in self._parts(points.shape[1])
        )
        return Located(*(np.concatenate(pair, axis=-1) for pair in zip(*parts, strict=True)))

    def bent(self, straight: np.ndarray, components: np.ndarray) -> np.ndarray:
        if self.halves[0] is self.halves[1]:
            return self.halves[0].bent(straight, components)
        parts = self._parts(len(components))
        return np.hstack([mixture.bent(straight[:, own], components[own]) for mixture, own in parts])

    def shares(self, count: int) -> np.ndarray:
        """The share of each component, for each of `count` chains."""
        return np.array([each.shares for each in self.halves]).T.repeat(count // 2, axis=1)

    def freedoms(self, components: np.ndarray) -> np.ndarray:
        table = np.array([[each.freedom for each in mixture.components] for mixture in self.halves])
        return table[np.arange(2).repeat(len(components) // 2), components]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        components = chosen(self.shares(count), rng)
        freedom, noise = self.freedoms(components), rng.standard_normal((len(self.centres), count))
        return self.bent(noise * np.sqrt(freedom / rng.chisquare(freedom)), components)

    def with_peaks(self, peaks: Sequence[CurvedT]) -> "Proposal":
        """Give half of the weight to further components."""
        added = np.full(len(peaks), 1 / len(peaks))
        first, second = (Mixture(np.r_[k.shares, added] / 2, (*k.components, *peaks)) for k in self.halves)
        return Proposal((first, second), np.hstack([self.centres, *(each.mean for each in peaks)]))

    def _parts(self, count: int) -> Iterator[tuple[Mixture, slice]]:
        return zip(self.halves, (slice(count // 2), slice(count // 2, None)), strict=True)


def chosen(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A component for each point, from shares of shape (components, points)."""
    return (shares[:-1].cumsum(axis=0) < rng.random(shares.shape[1])).sum(axis=0)


def fit_proposal(
    points: np.ndarray, centres: np.ndarray, is_leading: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """Fit a component to each cluster that forms around `centres`. Points come in their chains' order."""
    halves = [
        _cluster_fits(each, centres, is_leading, rng) for each in np.array_split(points, 2, axis=1)[::-1]
    ]
    if not all(halves):
        return fit_proposal(points, centres[:, :1], is_leading, rng)
    kept, mixtures = sorted({*halves[0], *halves[1]}), []
    for own, other in (halves, halves[::-1]):
        # A cluster that one half lacks is there without weight, so that both mixtures have one size.
        counts = np.array([own[at][0] if at in own else 1e-200 for at in kept])
        mixtures.append(Mixture(counts / counts.sum(), tuple((own.get(at) or other[at])[1] for at in kept)))
    means = [max((each[at] for each in halves if at in each), key=itemgetter(0))[1].mean for at in kept]
    return Proposal((mixtures[0], mixtures[1]), np.hstack(means))


def fit_pooled(
    points: np.ndarray, centres: np.ndarray, is_leading: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """Fit one mixture for both halves. It learns faster, but only serves steps that give no draws."""
    if not (fits := _cluster_fits(points, centres, is_leading, rng)):
        return fit_pooled(points, centres[:, :1], is_leading, rng)
    counts, components = zip(*fits.values(), strict=True)
    mixture = Mixture(np.array(counts) / sum(counts), components)
    return Proposal((mixture, mixture), np.hstack([each.mean for each in components]))


def _cluster_fits(
    points: np.ndarray, centres: np.ndarray, is_leading: np.ndarray, rng: np.random.Generator
) -> dict[int, tuple[int, CurvedT]]:
    """The size and the distribution of each cluster that is large enough, by the position of its centre."""
    size = centres.shape[1]
    clusters = _clusters(points, centres, rng) if size > 1 else np.zeros(points.shape[1], int)
    members = {at: points[:, clusters == at] for at in range(size)}
    least = 4 * len(points) + 8 if size > 1 else 0
    return {at: (k.shape[1], fit_curved(k, is_leading)) for at, k in members.items() if k.shape[1] > least}


def split_centres(proposal: Proposal, most: int, rng: np.random.Generator) -> np.ndarray:
    """Centres for a finer mixture: the largest components are split, most likely along their long axes."""
    centres, mixture = list(proposal.centres.T), proposal.halves[0]
    for at in np.argsort(-mixture.shares, kind="stable")[: max(most - len(centres), 0)]:
        root = mixture.components[at].root
        scaled = root / np.linalg.norm(root, axis=1, keepdims=True)
        direction = scaled.T @ scaled @ rng.standard_normal(len(root))
        offset = 0.8 * root @ direction / np.linalg.norm(direction)
        centres.append(centres[at] - offset)
        centres[at] = centres[at] + offset
    return np.transpose(centres)


def thinned_centres(proposal: Proposal, rng: np.random.Generator) -> np.ndarray:
    """Centres for a coarser mixture: a third of the components are left out."""
    size = proposal.centres.shape[1]
    return proposal.centres[:, np.sort(rng.permutation(size)[: max(2 * size // 3, 1)])]


def _normalised(log_parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's share in the density at each point, and the logarithm of that density."""
    top = log_parts.max(axis=0)
    parts = np.exp(log_parts - top)
    total = parts.sum(axis=0)
    return parts / total, top + np.log(total)


def _clusters(points: np.ndarray, centres: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A cluster for each point, by expectation-maximisation of a Gaussian mixture."""
    mean = points.mean(axis=1, keepdims=True)
    whitening = np.linalg.inv(ordered_root(points - mean, mean, np.zeros(len(mean))))
    scaled, seeds = whitening @ (points - mean), whitening @ (centres - mean)
    some = scaled[:, :: -(-points.shape[1] // (_CLUSTERED_FOR_EACH * len(points)))]
    nearest = np.argmax(seeds.T @ some - 0.5 * (seeds**2).sum(axis=0)[:, None], axis=0)
    shares = (nearest == np.arange(centres.shape[1])[:, None]).astype(float)
    for iteration in range(_ITERATIONS, 0, -1):
        counts = shares.sum(axis=1)[:, None, None] + 1e-9
        means = (shares @ some.T)[..., None] / counts
        centred = some - means
        covariances = (centred * shares[:, None]) @ centred.swapaxes(1, 2) / counts
        roots = np.linalg.cholesky(
            covariances + np.where(counts > len(some) + 1, 1e-10, 1) * np.eye(len(some))
        )
        white = np.linalg.inv(roots) @ (centred if iteration > 1 else scaled - means)
        heights = np.log(counts[:, 0, 0]) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        shares = _normalised(heights[:, None] - 0.5 * np.einsum("kdn,kdn->kn", white, white))[0]
    return chosen(shares, rng)
