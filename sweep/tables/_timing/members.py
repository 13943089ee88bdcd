"""The calendar of each member of a set: the times at which it reports, whether or not a row is there."""

from collections.abc import Collection, Sequence

from sweep.tables._timing.periods import Moment, is_about, spacing

Times = tuple[Moment, ...]


def calendars(members: Sequence[Collection[Moment]]) -> list[Times]:
    """Add to each member's times those at which it seems to lack a row that others on its calendar have."""
    own = [frozenset(times) for times in members]
    spacings = {times: spacing(sorted(times)) for times in set(own)}
    found = {times: tuple(sorted(_calendar(times, spacings))) for times in spacings}
    return [found[times] for times in own]


def _calendar(
    own: frozenset[Moment], spacings: dict[frozenset[Moment], tuple[float, float]]
) -> Collection[Moment]:
    step, share = spacings[own]
    peers = [times for times in spacings if not own.isdisjoint(times)]
    if len(own) > 2 and share > 0.6:
        alike = own.union(*(times for times in peers if is_about(spacings[times][0], step)))
        if is_about(spacing(sorted(alike))[0], step):
            return alike
        return own
    together = own.union(*peers)
    if spacing(sorted(together))[1] == 1:
        return together
    return min((times for times in peers if own < times), key=lambda t: (len(t), sorted(t)), default=own)
