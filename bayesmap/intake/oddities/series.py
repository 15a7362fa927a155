"""What faults of reporting leave in counts over time."""

from collections.abc import Iterator

import numpy as np

from bayesmap.errors import counted, listing
from bayesmap.intake.oddities.grid import Grid

_LEAST_AREAS = 3
#: The least factor that is a jump. It makes false alarms sooner than it harms a model, whose trend takes it up.
_JUMP_FOR_ALARMS, _JUMP = 1.7, 4
#: A jump is this many times as large as the table's other changes, on the log scale.
_UNUSUAL = 2.5
#: The periods that tell an area's present share of the cases.
_HISTORY, _RECENT = 26, 4


def common_jumps(grid: Grid) -> Iterator[str]:
    """Nearly every area rises or falls at once, far more than at any time before or after."""
    before, after = grid.counts[:-1], grid.counts[1:]
    both = ~np.isnan(before + after)
    old, new = (np.where(both, each, 0).sum(axis=1) for each in (before, after))
    changes = np.log((new + 0.5) / (old + 0.5))
    found, least = [], np.log(_JUMP_FOR_ALARMS if grid.draft.roles.grid else _JUMP)
    for step in np.flatnonzero((abs(changes) >= least) & (abs(new - old) >= 5 * np.sqrt(new + old))):
        # A spike or a hole makes two large changes, so the next largest nearby is the one to judge by.
        nearby = np.sort(abs(np.delete(changes, step)[max(step - _HISTORY, 0) : step + _HISTORY]))
        if not len(nearby) or abs(changes[step]) < _UNUSUAL * nearby[-min(2, len(nearby))]:
            continue
        pair = before[step, both[step]], after[step, both[step]]
        lower, higher = pair if changes[step] > 0 else pair[::-1]
        telling = lower + higher >= 5
        moved = higher[telling] >= 1.2 * lower[telling]
        if telling.sum() >= max(_LEAST_AREAS, (lower + higher > 0).sum() / 2) and moved.mean() >= 0.8:
            found.append(int(step))
    if not found:
        return
    shown, label = found[-1] if found[-1] == len(changes) - 1 else found[0], grid.draft.label
    again = [label(each + 1) for each in found if each != shown]
    later = f", and they leap again in {listing(again, most=3)}" * bool(again)
    causes = (
        "Check for a period that was loaded twice, holds a total or a backlog, or follows a change of definition."
        if changes[shown] > 0
        else "Check that the period is complete, and that the definition has not changed."
    )
    if changes[shown] < 0 and shown == len(changes) - 1 and grid.draft.roles.grid:
        causes += f" An alarm may be missed; as_of={label(shown)!r} (--as-of {label(shown)}) judges the period before."
    yield (
        f"Nearly every area {'jumps' if changes[shown] > 0 else 'falls'} at once in {label(shown + 1)}: the "
        f"cases go from {old[shown]:,.0f} to {new[shown]:,.0f}{later}. {causes}{grid.rows([shown + 1], None)}"
    )


def copied_periods(grid: Grid) -> Iterator[str]:
    before, after = grid.counts[:-1], grid.counts[1:]
    ties, compared = (before == after) & (after > 0), before + after > 0
    shares = ties.sum(axis=1) / compared.sum(axis=1).clip(1)
    # Minus the log of the chance that so many counts would repeat.
    evidence = np.where(ties, 0.5 * np.log(4 * np.pi * np.where(ties, after, 1)), 0).sum(axis=1)
    copies = np.flatnonzero((shares == 1) & (evidence > 10 + np.log(len(shares)))) + 1
    copies = copies[copies >= len(grid.counts) - _HISTORY]  # One long ago changes little.
    # Where whole periods recur anyway, one more repeat says nothing.
    if (
        len(copies)
        and np.median(shares) < 0.5
        and len(np.unique(np.nan_to_num(after), axis=0)) > 0.6 * len(after)
    ):
        yield (
            f"Every area has the same count in {listing(map(grid.draft.label, copies), most=3)} as in the period "
            f"before. Check for a period that was copied.{grid.rows(copies, None)}"
        )


def lone_spikes(grid: Grid) -> Iterator[str]:
    """One count far above all others of its area, and of its period."""
    counts = np.nan_to_num(grid.counts)
    if len(counts) < 3 or counts.shape[1] < _LEAST_AREAS:
        return
    second, peak = np.sort(counts, axis=0)[-2:]
    periods = counts.argmax(axis=0)
    others = counts.sum(axis=1)
    rise = (others[periods] - peak + 1) / (np.median(others) + 1)
    areas = np.flatnonzero((peak >= 100) & (peak >= 20 * second * rise.clip(1)) & (second > 0))
    if len(areas):
        area = areas[peak[areas].argmax()]
        others_too = f"; so too {grid.areas(areas[areas != area])}" * (len(areas) > 1)
        yield (
            f"In {grid.draft.label(periods[area])}, {grid.areas([area])} has {peak[area]:,.0f} cases, but never "
            f"more than {second[area]:,.0f} otherwise{others_too}. "
            f"Check for a slip of typing, a code such as 9999, or a total.{grid.rows([periods[area]], [area])}"
        )


def mergers(grid: Grid) -> Iterator[str]:
    """An area's counts end, and a neighbour's rise by as much."""
    known, counts = ~np.isnan(grid.counts), np.nan_to_num(grid.counts)
    ends = len(counts) - known[::-1].argmax(axis=0)
    if grid.draft.graph is None or not len(ended := np.flatnonzero(known.any(axis=0) & (ends < len(counts)))):
        return
    adjacency, whole = grid.draft.graph.adjacency, known.all(axis=0)
    totals = counts[:, whole].sum(axis=1)
    for area in ended[np.argsort(-counts[:, ended].sum(axis=0))][:100]:
        past, since = slice(max(ends[area] - _HISTORY, 0), ends[area]), slice(ends[area], None)
        for other in filter(whole.__getitem__, adjacency[[area]].indices):
            rest = totals - counts[:, other]
            scale = (rest[since].sum() + 1) / (rest[past].sum() + 1)
            own, lost = scale * counts[past, other].sum(), scale * counts[past, area].sum()
            gained, people = counts[since, other].sum() - own, grid.sizes[:, other]
            grew = people[-1] > people[ends[area] - 1] + grid.sizes[ends[area] - 1, area] / 2
            if 0.6 * lost < gained < 1.6 * lost and gained > 5 * np.sqrt(own * (1 + scale)) + 10 and not grew:
                yield (
                    f"The counts of {grid.areas([area])} end in {grid.draft.label(ends[area] - 1)}, and its neighbour "
                    f"{grid.areas([other])} then rises by as much. If they were merged, join them in the map and in "
                    f"the population too.{grid.rows([ends[area]], [other])}"
                )
                return


def shifted_rows(grid: Grid) -> Iterator[str]:
    """In the latest period, a run of counts fits the areas of the next or the previous rows far better."""
    draft, past = grid.draft, np.nansum(grid.counts[-_HISTORY - 1 : -1], axis=0)
    areas = draft.areas[(draft.periods == len(grid.counts) - 1) & (draft.frame.index.to_numpy() > 0)]
    areas = areas[~np.isnan(grid.counts[-1, areas])]
    counts = grid.counts[-1, areas]
    if draft.is_tally or not (past[areas].any() and counts.any()):
        return
    # On this scale, a count's noise has a standard deviation of 1.
    seen, sizes = 2 * np.sqrt(counts), past[areas]
    for own, other in (slice(-1), slice(1, None)), (slice(1, None), slice(-1)):
        here, there = (
            (seen[own] - 2 * np.sqrt(each * counts[own].sum() / max(each.sum(), 1))) ** 2
            for each in (sizes[own], sizes[other])
        )
        # A cell that was deleted or inserted moves all those below it.
        n_odd, gain = (np.cumsum(each[::-1])[::-1] for each in (here > 9, here - 4 * there))
        if len(gain) and n_odd[first := int(gain.argmax())] >= _LEAST_AREAS and gain[first] > 40:
            yield (
                f"In {draft.label(len(grid.counts) - 1)}, the counts from {grid.areas(areas[own][[first]])} on fit "
                f"the area of an adjacent row far better than their own. Check for a cell that was deleted or "
                f"inserted.{grid.rows([len(grid.counts) - 1], areas[own][first:])}"
            )
            return


def thin_end(grid: Grid) -> Iterator[str]:
    """The latest periods have counts for few of the areas."""
    n_known = (~np.isnan(grid.counts)).sum(axis=1)
    is_hidden = np.bincount(grid.draft.periods, grid.draft.counts([]).censored, len(n_known))
    full = int(np.flatnonzero(n_known + is_hidden >= (n_known + is_hidden).max() / 2)[-1])
    if full < len(n_known) - 1:
        last = grid.draft.label(full)
        yield (
            f"After {last}, most areas have no count. Check those rows' dates, or give as_of={last!r} "
            f"(--as-of {last}).{grid.rows(range(full + 1, len(n_known)), None)}"
        )


def silences(grid: Grid) -> Iterator[str]:
    """An area's counts collapse at the end, or all but the last do, while the others go on."""
    counts = grid.counts[-2 * _HISTORY :]
    offset, known = len(grid.counts) - len(counts), ~np.isnan(counts)
    filled = np.nan_to_num(counts)
    totals, silent, resumed = filled.sum(axis=1), list[tuple](), list[tuple]()
    for area in np.flatnonzero(known[-1] & (filled.sum(axis=0) >= 10)):
        own, rest = filled[:, area], (totals - filled[:, area]) * known[:, area]
        end = len(own) - bool(own[-1] > 0 and own[-2] == 0)
        start = int(np.flatnonzero(own[:end]).max(initial=-1)) + 1
        start, has_zeros = min(start, end - 1), start < end
        past = slice(max(start - _HISTORY, 0), start)
        if start < 1 or not rest[past].sum() or not rest[max(start - _RECENT, 0) : start].sum():
            continue
        recent = slice(max(start - _RECENT, 0), start)
        share = min(own[past].sum() / rest[past].sum(), own[recent].sum() / rest[recent].sum())
        if not has_zeros:  # The fall after an outbreak is no fault.
            share = min(share, np.median(own[past] / rest[past].clip(1)))
        # A rise elsewhere says nothing of this area.
        expected = share * min(rest[start:end].sum(), rest[recent].mean() * (end - start))
        fitted = (own[past].sum() / rest[past].sum() * rest[past]).clip(0.5)
        spread = max(np.median((own[past] - fitted) ** 2 / fitted) / 0.45, 1)
        # An area that reports in lumps has no steady level, but its zeros are as telling.
        spread = min(spread, 3) if has_zeros and end - start > 2 and expected >= 8 * (end - start) else spread
        seen = own[start:end].sum()
        least = 15 if has_zeros and (end == len(own) or end - start > 1) else 40
        if (
            seen <= 0.4 * expected
            and expected >= 3 * (end - start)
            and (expected - seen) ** 2 > least * spread * expected
        ):
            (silent if end == len(own) else resumed).append(
                (expected, area, start + offset, end + offset, seen)
            )
    for found, advice in (
        (silent, "If the reports are late or in the wrong rows, an alarm there may be missed."),
        (resumed, "The latest count may hold a backlog, and an alarm there may be false."),
    ):
        if found:
            expected, area, start, end, seen = max(found)
            span = grid.draft.label(start) + f" to {grid.draft.label(end - 1)}" * (end - start > 1)
            others = [each[1] for each in found if each[1] != area]
            yield (
                f"In {span}, {grid.areas([area])} has {counted(int(seen), 'case')} where its past suggests "
                f"{expected:,.0f}{f'; so too {grid.areas(others)}' * bool(others)}. {advice}"
                f"{grid.rows(range(start, end), [area])}"
            )
