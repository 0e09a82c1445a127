"""Finds what to leave out when no one type holds all the keys, such as 1.5 and 2**53 + 1.

Only the core knows which keys go together, so these try it. They run only after it has refused.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spfilter._errors import SpfilterError

Places: TypeAlias = NDArray[np.intp]
# Takes all of the items at these places, or else raises and takes none.
Taker: TypeAlias = Callable[[Places], object]
Refusals: TypeAlias = dict[int, SpfilterError]


def offer(take: Taker, places: Places) -> Refusals:
    """Has every item taken, in order, that goes with those before it."""
    try:
        if len(places):
            take(places)
    except SpfilterError as error:
        if len(places) == 1:
            return {int(places[0]): error}
        first, second = np.array_split(places, 2)
        return offer(take, first) | offer(take, second)
    return {}


def least_loss(
    new_taker: Callable[[], Taker], places: Places, loss: Callable[[Refusals], Any]
) -> Refusals:
    """The first items settle the type, so those that were always refused get a turn in front."""
    outcomes, losers = [], places
    while True:
        take = new_taker()
        refused = offer(take, losers)
        outcomes.append(refused | offer(take, without(places, losers)))
        if len(refused) in (0, len(losers)):
            return min(outcomes, key=loss)
        losers = np.array(list(refused))


def without(places: Places, others: Places | Refusals) -> Places:
    return places[~np.isin(places, list(others))]
