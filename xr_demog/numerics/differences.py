"""Derivatives by finite differences, with the step and the side chosen for each cell."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xr_demog.numerics import Bools, Floats

_FIRST_STEP = 2.0**-17
_SHRINK = 8.0
_STEPS = 16
NOISE = 100 * 2.0**-52  # of a difference, relative to the function's value
_SMOOTH = 2e-8  # the relative third difference up to which a side counts as free of kinks
GOAL = 1e-6  # the most noise to allow, relative to the slope or to size / |at|; the noise is overstated
# Uneven, so that the jumps of a rough function cannot line up by chance.
SPACING = 1.0137, 2.0951, 2.9713
_TREND = 2e-3  # the relative error up to which a slope over long steps counts
_STAIRS = 0.5  # and up to which it shows that a function which seems flat does rise, by large jumps
_QUANTUM = 2e-8  # the least jump to assume in it, relative to its value
_FAINT = 1e-9  # an elasticity that short steps cannot tell from 0 even in float64
_SOLVED_NOISE, _SOLVED_STEP = 2.0**9, 2.0**5  # factors for a function that is good to 1e-12 only

Change = Callable[[Floats], Floats]


def first_step(at: Floats) -> Floats:
    """A power of two, in proportion to any number above 1."""
    return np.exp2(np.floor(np.log2(np.fmax(np.abs(at), 1)))) * _FIRST_STEP


def within_bounds(at: Floats, moved: Floats) -> Bools:
    """Whether a move keeps a possible probability in [0, 1], and any other number on its side of 0."""
    return np.asarray(((moved >= 0) == (at >= 0)) & ((moved <= 1) | (at > 1)) & np.isfinite(at))


def derivative(
    change: Change, at: Floats, size: Floats, flat: Bools, *, solved: bool = False, may_round: bool = True
) -> tuple[Floats, Bools]:
    """The slope of a function at `at`, NaN where it has none, as on a kink, and 0 at infinity; and where it is rough.

    ``change(points)`` is the function's value at `points` less that at `at`, NaN where there is none. Cells
    that are settled stay at `at`, and their change is not looked at.

    `size` is the magnitude of the function, which sets the noise; NaN marks a cell to leave out. A rough function,
    such as one computed in float32, moves in small jumps: its slope is that of their trend, to about 1e-3.
    `flat` marks the cells that are known not to move under short steps. A function that is `solved` for, by
    iteration say, may be noisy from the twelfth digit on, so its steps start longer. Unless it `may_round`,
    no trend is looked for, since that can mistake a kink close by for a jump.
    """
    noise, longer = (_SOLVED_NOISE, _SOLVED_STEP) if solved else (1.0, 1.0)
    slope, kink, doubtful = _with_short_steps(change, at, np.where(flat, np.nan, noise * size), longer * first_step(at))
    slope[flat], doubtful = 0, doubtful | flat
    trend, error = _with_long_steps(change, at, size, slope, doubtful & ~kink & may_round)
    rough = (error <= _TREND) & ~(np.abs(slope - trend) <= (10 * error + _TREND / 10) * np.abs(trend))
    rough &= np.abs(trend) * np.fmax(np.abs(at), 1) > _FAINT * size
    return np.where(rough, trend, slope), rough | ((slope == 0) & (error < _STAIRS))


def estimate(offsets: Sequence[Floats], changes: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The slope to third order from the changes at three offsets, and the bend: a third difference, as a slope."""
    (a, b, c), (p, q, r) = offsets, (change / offset for change, offset in zip(changes, offsets, strict=True))
    first = (q - p) / (b - a)
    second = ((r - q) / (c - b) - first) / (c - a)
    return p - a * first + a * b * second, 6 * np.abs(second * a * a)


def _with_short_steps(change: Change, at: Floats, size: Floats, step: Floats) -> tuple[Floats, Bools, Bools]:
    """The slope; the cells on a kink; and those where it is 0, or the first step was not good enough."""
    slope = np.array(np.where(np.isinf(at), 0 * size, np.nan))
    open_ = np.isfinite(size) & np.isfinite(at)
    on_kink, doubtful = np.zeros((2, *open_.shape), np.bool_)
    for _ in range(_STEPS):
        if not open_.any():
            break
        noise = NOISE * size / step
        (up, up_bend), (down, down_bend) = (_one_side(change, at, sign * step * open_) for sign in (1, -1))
        apart = np.abs(up - down)
        # The estimates are better than their bends suggest, so two that agree may bend more.
        allowed = np.where(apart <= _SMOOTH * np.abs(up), _SMOOTH**0.5, _SMOOTH)
        up_smooth, down_smooth = up_bend <= allowed * np.abs(up) + noise, down_bend <= allowed * np.abs(down) + noise
        found = np.where(up_smooth, np.where(down_smooth, (up + down) / 2, up), down)
        kink = up_smooth & down_smooth & (apart > 10 * (_SMOOTH * np.abs(found) + noise))
        audible = noise <= GOAL * (np.abs(found) + size / np.where(at == 0, 1, np.abs(at)))
        done = open_ & (up_smooth | down_smooth) & ~kink & audible
        slope[done] = found[done]
        on_kink = np.where(open_, kink, on_kink)
        doubtful = doubtful | (open_ & (~done | (found == 0) | (up_smooth != down_smooth) & ~np.isnan(apart)))
        step = step / _SHRINK
        open_ &= ~done & (step > np.abs(at) * NOISE / GOAL)
    return slope, on_kink, doubtful


def _one_side(change: Change, at: Floats, step: Floats) -> tuple[Floats, Floats]:
    """`estimate` from three points on one side; NaN if they are out of bounds."""
    allowed = within_bounds(at, at + SPACING[-1] * step)
    points = [np.where(allowed, at + k * step, at) for k in SPACING]
    return estimate([np.where(allowed, point - at, np.nan) for point in points], list(map(change, points)))


def _with_long_steps(change: Change, at: Floats, size: Floats, slope: Floats, open_: Bools) -> tuple[Floats, Floats]:
    """The slope over steps far longer than the jumps of a rough function, and its relative error; else NaN and inf."""
    trend, error = np.full(open_.shape, np.nan), np.full(open_.shape, np.inf)
    for number, step in enumerate(_long_steps(np.abs(at))):
        if not open_.any():
            break
        centred = within_bounds(at, at + 2 * step) & within_bounds(at, at - 2 * step)
        way = np.where(within_bounds(at, at + 4 * step), 1, -1)
        usable = open_ & (step > 0) & (centred | within_bounds(at, at + 4 * way * step))
        if not usable.any():
            continue
        offsets = [np.where(usable, np.where(centred, k, j * way) * step, 0) for j, k in enumerate((1, -1, 2, -2), 1)]
        changes = [change(at + offset) for offset in offsets[:2]]
        tried = usable & (changes[0] != 0) & (changes[1] != 0)
        if number == 0:  # flat on a side at the longest step, and so at all
            open_ = tried | (open_ & ~usable)
        if tried.any():
            changes += [change(at + offset) for offset in offsets[2:]]
            (one, bend), (other, other_bend) = (
                estimate([offsets[k] for k in three], [changes[k] for k in three]) for three in ((0, 1, 2), (0, 1, 3))
            )
            found = (one + other) / 2
            doubt = (3 * np.abs(one - other) + (bend + other_bend) / 50 + _QUANTUM * size / step) / np.abs(found)
            agrees = tried & (np.abs(slope - found) < _TREND / 10 * np.abs(found))
            better = (tried & (doubt < error)) | agrees
            trend, error = np.where(better, found, trend), np.where(better, doubt, error)
            open_ = open_ & ~agrees
    return trend, error


def _long_steps(size: Floats) -> Iterator[Floats]:
    """In proportion to the parameter; and between that and 1, as a small one may be added to larger numbers."""
    yield np.fmax(size, 1) / 16
    yield from (size / 2**power for power in (6, 8, 10))
    yield from (np.where(size <= 2.0 ** (6 - power), 2.0**-power, 0) for power in range(6, 34, 2))
