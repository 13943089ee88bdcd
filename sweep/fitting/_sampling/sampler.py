"""From the prior to draws from the posterior.

Chains are tempered towards the posterior, as in waste-free sequential Monte Carlo (Dau and Chopin 2022).
Some are then set on any peaks that the others missed, and half are pulled far into the tails. At last all run
freely until they have mixed. Each round fits its proposal to the states of the rounds before it.

A history has the shape (records, coordinates and then the log prior and the log-likelihood, chains).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.fitting._climbing import is_past
from sweep.fitting._sampling.evidence import bridged
from sweep.fitting._sampling.mixing import LEAST_CROSSINGS, Mixing, mixing_of
from sweep.fitting._sampling.peaks import missed_peaks
from sweep.fitting._sampling.rounds import Resizing, Rounds
from sweep.fitting._sampling.sizes import RECORDS, SKETCH_RECORDS
from sweep.fitting._sampling.tempering import memory, next_power, resampled
from sweep.store._chunks import Arrays

LARGEST_EVIDENCE_ERROR = 0.1
_MOST_STAGES = 400
_SETTLING_ROUNDS = 3
_PULL, _FURTHEST_PULL = 3.0, 4.0  # in standard deviations
_MOST_PULLS, _LEAST_MOBILITY = 12, 0.2
_PULLED_SHARE = 0.16  # of the states to which later proposals are fitted
_LOST, _NEGLIGIBLE = 3.0, 3.0  # in the logarithms of a peak's density and weight
_LIGHTEST_PEAK = 0.01  # its share of the posterior; with less, too few chains stay to show its shape
_LEARNED = 3.0  # the independent draws of each chain, from which the halves learn apart
_LONGEST_ROUND = 1000  # steps, which is the most that an interruption can cost
_BRIDGE_DRAWS, _MOST_BRIDGE_BATCHES = 4000, 8


@dataclass(frozen=True, eq=False)
class ChainSample:
    history: np.ndarray
    power: float  # of the likelihood
    mixing: Mixing = Mixing()  # noqa: RUF009
    log_evidence: float = math.nan
    evidence_error: float = math.nan
    has_converged: bool = False
    ran_out_of_time: bool = False
    has_lost_a_peak: bool = False
    light_peaks: Sequence[tuple[np.ndarray, float]] = ()
    """The point and the share of the posterior of each peak that the draws leave out."""

    def thinned(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced states, one chain after another, and the chain of each."""
        records, _, chains = self.history.shape
        chain, record = np.divmod(np.arange(draws) * (records * chains) // draws, records)
        return np.ascontiguousarray(self.history[record, :, chain].T), chain


def sample(rounds: Rounds) -> ChainSample:
    with np.errstate(all="ignore"):
        rounds.doing = "drawing from the prior"
        history = prior = rounds.play(_prior_states, rounds)["history"]
        power = 0.0
        while power < 1 and rounds.count < _MOST_STAGES and not rounds.is_late:
            rounds.doing = f"taking in the data, at {power:.2g} of their weight"
            found = rounds.play(_stage, rounds, history, power)
            history, power = found["history"], float(found["power"][0])
        if power == 1 and not rounds.is_late:
            history, peaks = _with_missed_peaks(rounds, prior[0], history)
            pulled = _with_tails(rounds, history)
            if not rounds.is_late:
                return replace(_mixed(rounds, pulled, peaks), light_peaks=_light(peaks))
        return ChainSample(history, power, ran_out_of_time=rounds.is_late)


def _prior_states(rounds: Rounds) -> Arrays:
    return {"history": rounds.target.possible_states(4 * rounds.sizes.tempered_chains, rounds.rng)[None]}


def _stage(rounds: Rounds, history: np.ndarray, earlier: float) -> Arrays:
    """Raise the power of the likelihood, and move chains until they have forgotten where they began."""
    states, sizes = _by_chain(history), rounds.sizes
    power = next_power(states[-1], earlier)
    log_weights = (power - earlier) * states[-1]
    start = states[:, resampled(log_weights, sizes.tempered_chains, rounds.rng)]
    fitted = states[:-2, resampled(log_weights, min(sizes.fitted_states, len(log_weights)), rounds.rng)]
    proposal = rounds.proposal(fitted, Resizing.IF_POOR)
    mover, records = rounds.mover(start, lambda each: each[-2] + power * each[-1], fitted, proposal), []
    for _ in range(sizes.stage_steps):
        rounds.step(mover)
        records.append(mover.states)
        if rounds.is_late or memory(start, mover.states) < sizes.stage_memory:
            break
    kept = records[:: -math.ceil(len(records) / SKETCH_RECORDS)][::-1]
    return {"history": np.array(kept), "power": np.array([power])}


def _with_missed_peaks(rounds: Rounds, prior: np.ndarray, history: np.ndarray) -> tuple[np.ndarray, Arrays]:
    """Tempering can pass by a narrow peak. Chains are set on it, and may leave once they know its shape.

    Also gives the states at those peaks, the logarithms of their weights, and their shares of the posterior.
    """
    rounds.doing = "looking for other peaks"
    if peaks := rounds.play(_scouted, rounds, prior, history):
        history = peaks.pop("history")
    for _ in range(_SETTLING_ROUNDS if peaks else 0):
        history = history if rounds.is_late else rounds.play(_settled, rounds, history)["history"]
    if peaks and not rounds.is_late:
        peaks |= rounds.play(_weighed, rounds, history, len(peaks["weights"]))
        history = peaks.pop("history")
    return history, peaks


def _scouted(rounds: Rounds, prior: np.ndarray, history: np.ndarray) -> Arrays:
    states, count = _evenly(_by_chain(history), rounds.sizes.fitted_states), history.shape[2]
    proposal = rounds.proposal(states[:-2])
    peaks, weights = missed_peaks(rounds.target, prior, states, proposal.halves[0], rounds.deadline)
    rounds.is_late = is_past(rounds.deadline)
    if not peaks or rounds.is_late:
        return {}
    marks = {"peaks": rounds.target.assess(np.hstack([each.mean for each in peaks])), "weights": weights}
    stayers = np.split(_evenly(history[-1], count // 2), 2, axis=1)
    scouts = _evenly(marks["peaks"], count // 4)
    start = np.hstack([stayers[0], scouts, stayers[1], scouts])
    mover = rounds.mover(start, _log_posterior, states[:-2], proposal.with_peaks(peaks), may_jump=False)
    return {"history": rounds.sketch(mover), **marks}


def _settled(rounds: Rounds, history: np.ndarray) -> Arrays:
    fitted = _evenly(_by_chain(history[:, :-2]), rounds.sizes.fitted_states)
    mover = rounds.mover(history[-1], _log_posterior, fitted, rounds.proposal(fitted), may_jump=False)
    return {"history": rounds.sketch(mover)}


def _weighed(rounds: Rounds, history: np.ndarray, peaks: int) -> Arrays:
    """Estimate each peak's share of the posterior, and call back the chains from those that are too light.

    The proposal gives a peak the share of its chains, so the posterior's ratio to it corrects that share.
    """
    chains = history.shape[2]
    proposal = rounds.proposal(_evenly(_by_chain(history[:, :-2]), rounds.sizes.fitted_states))
    ratios = np.array([_log_posterior(each) - proposal.locate(each[:-2]).log_density for each in history])
    quarter = chains // 4
    peak_of = np.tile(np.r_[np.full(quarter, peaks), np.arange(quarter) * peaks // quarter], 2)
    usual = np.array([np.median(ratios[:, peak_of == each]) for each in range(peaks + 1)])
    weights = np.bincount(peak_of) * np.exp(usual - usual.max())
    shares = weights[:peaks] / weights.sum()
    is_called_back = np.r_[shares < _LIGHTEST_PEAK, False][peak_of]
    return {"history": history[:, :, np.arange(chains) - quarter * is_called_back], "shares": shares}


def _light(peaks: Arrays) -> list[tuple[np.ndarray, float]]:
    found = zip(peaks["peaks"][:-2].T, peaks["shares"].tolist(), strict=True) if peaks else ()
    return [(point, share) for point, share in found if share < _LIGHTEST_PEAK]


def _with_tails(rounds: Rounds, unpulled: np.ndarray) -> np.ndarray:
    """Pull until chains move about as freely in every tail as elsewhere, as the proposal then fits it."""
    rounds.doing, history, is_stuck = "exploring the tails", unpulled, False
    for count in range(_MOST_PULLS):
        if rounds.is_late or (count >= (1 if rounds.sizes.is_small else 2) and not is_stuck):
            break
        found = rounds.play(_pulled, rounds, unpulled, history, is_stuck)
        history, is_stuck = found["history"], found["mobility"].min() < _LEAST_MOBILITY
    return history


def _pulled(rounds: Rounds, unpulled: np.ndarray, latest: np.ndarray, is_stuck: bool) -> Arrays:
    """Every other chain is pulled along one coordinate, so that the proposal learns where the ridges lead."""
    chains = np.arange(rounds.sizes.chains)
    axes, signs = chains // 4 % rounds.sizes.dimensions, np.array([1, 0, -1, 0])[chains % 4]
    mean, spread = unpulled.mean(axis=(0, 2))[axes], unpulled.std(axis=(0, 2))[axes] + 1e-300

    def log_target(states: np.ndarray) -> np.ndarray:
        distance = signs * (states[axes, chains] - mean) / spread
        return _log_posterior(states) + _PULL * np.clip(distance, -_FURTHEST_PULL, _FURTHEST_PULL)

    fitted = _evenly(_by_chain(latest[:, :-2]), rounds.sizes.fitted_states)
    proposal = rounds.proposal(fitted, Resizing.GROWING if is_stuck else Resizing.IF_POOR)
    mover = rounds.mover(_evenly(latest[-1], len(chains)), log_target, fitted, proposal)
    history, tail = rounds.sketch(mover), (2 * axes + (signs > 0))[signs != 0]
    moves = np.bincount(tail, mover.moves[signs != 0]) / np.bincount(tail)
    return {"history": history, "mobility": moves / max(mover.moves[signs == 0].mean(), 1)}


def _mixed(rounds: Rounds, pulled: np.ndarray, peaks: Arrays) -> ChainSample:
    """Run freely. The first third of the steps is left out, and the records lie ever further apart."""
    sizes, done, pooled_steps, stride, mixing = rounds.sizes, 0, 0, 1, Mixing()
    history, recorded, tails = pulled, np.zeros(len(pulled), int), _by_chain(pulled[len(pulled) // 2 :, :-2])
    most = sizes.most_free_steps if rounds.deadline == math.inf else math.inf
    while True:
        goal = sizes.wanted_crossings if done < sizes.most_free_steps / 8 else LEAST_CROSSINGS
        wanted = done * (1.1 * goal / max(mixing.crossings, 1) - 1)
        wanted = max(wanted, 3 * pooled_steps - done)
        steps = min(max(wanted, done / 6), done / 2, _LONGEST_ROUND) if done else sizes.first_free_steps
        while done + steps > 4 * RECORDS * stride:
            stride *= 2
        steps = stride * math.ceil((done + steps) / stride) - done
        rounds.doing, rounds.steps_left = "sampling", max(int(wanted), steps) if mixing.crossings > 2 else 0
        is_slow = done > 2 * sizes.first_free_steps
        new = rounds.play(_free, rounds, history, tails, steps, stride, is_slow)["history"]
        marks = stride * (done // stride + 1 + np.arange(len(new)))
        history, recorded, done = np.concatenate([history, new]), np.r_[recorded, marks], int(marks[-1])
        is_kept = (recorded > done // 3) & (recorded % stride == 0)
        history, recorded = history[is_kept], recorded[is_kept]
        mixing = mixing_of(np.delete(history, -2, axis=1))
        if rounds.is_pooling:
            pooled_steps = done
            rounds.is_pooling = mixing.crossings < _LEARNED and done < sizes.most_free_steps / 8
        has_draws = recorded[0] > pooled_steps and len(history) * sizes.chains >= sizes.draws
        is_ready = mixing.is_enough and mixing.crossings >= goal and has_draws
        gives_up = done >= most and not rounds.is_next_saved
        if is_ready or rounds.is_late or gives_up:
            rounds.doing, rounds.steps_left = "estimating the evidence", 0
            estimate, error, has_lost = rounds.play(_evidence, rounds, history, peaks)["evidence"].tolist()
            found = ChainSample(history, 1.0, mixing, estimate, error, has_lost_a_peak=bool(has_lost))
            # What a cut round gives would differ from one attempt to the next, so it never counts.
            if is_ready and found.evidence_error <= LARGEST_EVIDENCE_ERROR and not rounds.is_late:
                return replace(found, has_converged=not has_lost)
            if rounds.is_late or gives_up:
                return replace(found, ran_out_of_time=rounds.is_late)


def _free(
    rounds: Rounds, history: np.ndarray, tails: np.ndarray, steps: int, stride: int, is_slow: bool
) -> Arrays:
    count = min(rounds.sizes.fitted_states, len(history) * history.shape[2])
    fitted = _evenly(_by_chain(history[:, :-2]), count)
    replaced = np.flatnonzero(rounds.rng.random(count) < _PULLED_SHARE)
    fitted[:, replaced] = tails[:, replaced * tails.shape[1] // count]
    proposal = rounds.proposal(fitted, Resizing.EITHER_WAY if is_slow else Resizing.IF_POOR)
    mover = rounds.mover(history[-1], _log_posterior, fitted, proposal)
    return {"history": rounds.history(mover, stride * math.ceil(steps / stride), stride)}


def _evidence(rounds: Rounds, history: np.ndarray, peaks: Arrays) -> Arrays:
    """Bridge the chains to a proposal. The last number says whether a peak that has weight was lost."""
    history = history[:: math.ceil(4 * len(history) / RECORDS)]
    proposal = rounds.proposal(_evenly(_by_chain(history[:, :-2]), rounds.sizes.fitted_states))

    def log_ratios(states: np.ndarray) -> np.ndarray:
        ratios = _log_posterior(states) - proposal.locate(states[:-2]).log_density
        return np.where(np.isnan(ratios), -np.inf, ratios)

    inside, outside = log_ratios(_by_chain(history)).reshape(-1, len(history)).T, np.empty(0)
    for _ in range(1 if rounds.is_late else _MOST_BRIDGE_BATCHES):
        outside = np.r_[outside, log_ratios(rounds.target.assess(proposal.draw(_BRIDGE_DRAWS, rounds.rng)))]
        estimate, error = bridged(inside, outside)
        if error < LARGEST_EVIDENCE_ERROR / 5:
            break
    has_lost = False
    if peaks:
        least = log_ratios(np.tile(peaks["peaks"], 2)).reshape(2, -1).min(axis=0)
        has_lost = bool(((least > inside.max() + _LOST) & (peaks["weights"] > estimate - _NEGLIGIBLE)).any())
    return {"evidence": np.array([estimate, error, has_lost])}


def _log_posterior(states: np.ndarray) -> np.ndarray:
    return states[-2] + states[-1]


def _by_chain(history: np.ndarray) -> np.ndarray:
    """The states as columns, with those of one chain side by side."""
    return history.transpose(1, 2, 0).reshape(history.shape[1], -1)


def _evenly(columns: np.ndarray, count: int) -> np.ndarray:
    return columns[:, np.arange(count) * columns.shape[1] // count]
