"""The appendix of Weaver and Moon (2020) in GAMSPy: the only statement of the models.

`notation` is Table 1. `risk_neutral`, `robust`, `ex_post` and `ex_ante` are (1)–(29) as printed.
`departures` has every change to them that a reading can take.

Example:
    A reading of your own, in which prices may fall by 5 % under ex-ante:

    >>> from gamspy import Card, Ord
    >>> from perishables import Reading
    >>> def small_cuts(n):
    ...     j, s, t, p = n.j, n.s, n.t, n.p
    ...     return for_all(j, s, t, where=Ord(t) < Card(t)), p[j, s, t + 1] >= 0.95 * p[j, s, t]
    >>> guess = Departure("small-cuts", "Prices may fall by 5 %.", equations={29: small_cuts})
    >>> str(Reading.named("corrected").switched(guess))
    'corrected, with small-cuts'
"""

from perishables.appendix import ex_ante, ex_post, risk_neutral, robust
from perishables.appendix.departures import DEPARTURES
from perishables.appendix.notation import Notation
from perishables.appendix.statements import ONCE, Departure, Statement, for_all

__all__ = [
    "DEPARTURES",
    "ONCE",
    "Departure",
    "Notation",
    "Statement",
    "ex_ante",
    "ex_post",
    "for_all",
    "risk_neutral",
    "robust",
]
