"""Judges a grid's meter by how it answers the units' moves: more supply is less import."""

import math
from collections import deque
from statistics import median

import numpy as np

_LONGEST_LAG = 120  # seconds
_FEWEST_LAGS, _SAMPLES = 8, 41
# Shares of the connection's size.
_EVIDENCE = 0.4  # of moves that speak for a fault, beyond those against it
_REMEMBERED = 3.0  # of moves
_UNANSWERED = 0.1  # a move that a living meter cannot miss
_NOISY, _CALM = 0.06, 0.04  # the usual change between two readings
_IMPOSSIBLE = 0.2  # of demand below what the sources can explain
_MOST_SUN = 2.0  # times what is expected of them


class MeterCheck:
    """Takes one sample in each interval.

    score[sign, lag] = Σ |Δflow| − |Δflow + sign × Δsupply[lag intervals earlier]|

    is highest for the sign and the lag that explain the readings best. Absolute values keep a jump
    in load from counting for much.
    """

    def __init__(self, interval: int, settling: int) -> None:
        self._interval, self._settling = interval, settling
        lags = max(_LONGEST_LAG // interval, _FEWEST_LAGS)
        self._moves, self._scores = np.zeros(lags), np.zeros((2, lags))
        self._changes: deque[float] = deque(maxlen=_SAMPLES)
        self._last: tuple[float, float] | None = None  # flow and supply
        self._supply_when_changed = 0.0
        self._missed_since: int | None = None
        self._impossible = 0  # readings in a row
        # What may hide the answer to a move, or explain an export.
        self.foreseen = 0.0  # a change in demand that comes with it
        self.sun = 0.0  # what the sources are taken to be able to give
        self.is_capped = False  # a source is, and may give less than its cap
        self.is_frozen = self.is_inverted = self.is_noisy = False
        self.lag = 0  # seconds by which its readings are older than their stamps

    def sample(self, time: int, flow: float, supply: float, expected: float, size: float) -> None:
        """`supply` is what the units were told before `time`, and `expected` the plan's demand."""
        last, self._last = self._last, (flow, supply)
        off, off_inverted = (abs(sign * flow + supply - expected) for sign in (1, -1))
        is_impossible = flow + supply < min(expected, -_MOST_SUN * self.sun) - _IMPOSSIBLE * size
        self._impossible = (self._impossible + 1) * (is_impossible and off_inverted < off / 4)
        move = supply - last[1] if last else 0.0
        is_hidden = move * self.foreseen > move**2 / 2 or (move > 0 and self.is_capped)
        self._supply_when_changed += move * is_hidden
        if last is None or flow != last[0]:
            self._supply_when_changed, self._missed_since, self.is_frozen = supply, None, False
        elif abs(supply - self._supply_when_changed) > _UNANSWERED * size:
            self._missed_since = self._missed_since or time
            self.is_frozen |= time - self._missed_since > 2 * self._settling + self.lag
        if last is not None:
            self._score(flow - last[0], 0.0 if is_hidden else move, size)

    def rebase(self, change: float) -> None:
        self._last = self._last and (self._last[0], self._last[1] + change)
        self._supply_when_changed += change

    def _score(self, change: float, move: float, size: float) -> None:
        moves, scores = self._moves, self._scores
        moves[1:], moves[0] = moves[:-1], move
        if moves.any():
            scores *= math.exp(-abs(move) / (_REMEMBERED * size))
            scores += abs(change) - abs(change + np.outer((1, -1), moves))
        # At a long lag, a load that rises in steps would pass for an inverted answer.
        prompt, prompt_inverted = scores[:, : -(-self._settling // self._interval)]
        upright, inverted = scores[0].max(), prompt_inverted.max()
        if abs(inverted - upright) > _EVIDENCE * size:
            self.is_inverted = bool(inverted > max(upright, 0.0))
        lag = int(scores[0].argmax())
        if upright - prompt.max() > _EVIDENCE * size and upright > 0:
            self.lag = lag * self._interval
        elif lag < len(prompt):
            self.lag = 0
        self._changes.append(abs(change + moves[self.lag // self._interval]))
        if len(self._changes) > _SAMPLES // 2:
            self.is_noisy = median(self._changes) > (_CALM if self.is_noisy else _NOISY) * size

    @property
    def has_wrong_sign(self) -> bool:
        return self.is_inverted or self._impossible > 0

    @property
    def is_usable(self) -> bool:
        return not (self.is_frozen or self.has_wrong_sign)

    def fault(self) -> str | None:
        if self.is_frozen:
            return "is frozen: it does not follow the units' moves"
        if self.is_inverted or self._impossible > 2:
            return "has the wrong sign: import has to be positive"
        if self.lag:
            return f"is late: it follows the units' moves only after {self.lag} s"
        return "is noisy, or the load flickers" if self.is_noisy else None
