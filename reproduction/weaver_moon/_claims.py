"""The percentages and rankings of Sections 4 and 5, each as a test of any set of revenues."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

from weaver_moon._tables import Scenario

Revenue = Callable[[Scenario], float]
Test = Callable[[Revenue], tuple[bool, str]]

_TIE = 1e-4  # the proven gap; a smaller difference ranks nothing
_OMEGAS, _ETAS = (0.3, 0.5, 0.7, 0.9), (0.0, 0.1, 0.2)
_RISING, _FALLING = (1, 2, 3), (-1, -2, -3)


@dataclass(frozen=True)
class Claim:
    place: str
    words: str
    stated: str
    test: Test
    impossible: bool = False  # no optima can meet it, under any reading


def cont(k: int = 0) -> Scenario:
    return Scenario("risk-neutral", 0.2, k=k)


def robust(scenario: Scenario) -> Scenario:
    """The robust model on the same demand."""
    return scenario._replace(policy="robust")


def post(eta: float = 0.0, omega: float = 0.7, k: int = 0) -> Scenario:
    return Scenario("ex-post", eta, omega, k)


def ante(eta: float = 0.0, k: int = 0) -> Scenario:
    return Scenario("ex-ante", eta, k=k)


def percentage(place: str, words: str, stated: str, new: Scenario, base: Scenario) -> Claim:
    decimals = len(stated.partition(".")[2])

    def test(revenue: Revenue) -> tuple[bool, str]:
        percent = 100 * (revenue(new) / revenue(base) - 1)
        return round(percent, decimals) == float(stated), f"{percent:+.2f}%"

    return Claim(place, words, f"{float(stated):+.{decimals}f}%", test)


def _beats(*pairs: Iterable[tuple[Scenario, Scenario]]) -> Test:
    """The first of each pair earns more than the second."""
    cases = [pair for each in pairs for pair in each]

    def test(revenue: Revenue) -> tuple[bool, str]:
        leads = [revenue(first) / revenue(second) - 1 for first, second in cases]
        won = sum(lead > _TIE for lead in leads)
        return won == len(leads), f"{won} of {len(leads)} cases; {_span(leads)}"

    return test


def _span(shares: list[float]) -> str:
    ends = (f"{round(share, 4) + 0.0:+.2%}" for share in (min(shares), max(shares)))
    return "by " + " to ".join(dict.fromkeys(ends))


def _gap_narrows(revenue: Revenue) -> tuple[bool, str]:
    first, last = (abs(revenue(post(0.2, omega)) - revenue(ante(0.2))) for omega in (0.3, 0.9))
    return last < first - _TIE * revenue(ante(0.2)), f"from {first:,.0f} to {last:,.0f}"


def _ante_is_least(measure: Callable[[list[float]], float], ks: tuple[int, ...]) -> Test:
    def test(revenue: Revenue) -> tuple[bool, str]:
        paths = [[(cont(k), post(k=k), ante(k=k))[i] for k in (0, *ks)] for i in range(3)]
        sizes = [measure([revenue(each) for each in path]) for path in paths]
        detail = "R_cont {:.1%}, R_post {:.1%}, R_ante {:.1%}".format(*sizes)
        return sizes[2] < min(sizes[:2]) - _TIE, detail

    return test


def _total_change(path: list[float]) -> float:
    return abs(path[-1] / path[0] - 1)


def _spread_of_rates(path: list[float]) -> float:
    rates = [after / before for before, after in pairwise(path)]
    return max(rates) - min(rates)


def _postponement_matters_more(revenue: Revenue) -> tuple[bool, str]:
    by_eta = revenue(post(0.0)) - revenue(post(0.2))
    by_omega = max(revenue(post(eta, 0.3)) - revenue(post(eta, 0.9)) for eta in _ETAS)
    return by_eta > by_omega, f"η moves R_post by {by_eta:,.0f}, ω by at most {abs(by_omega):,.0f}"


def _ranking(place: str, words: str, test: Test, impossible: bool = False) -> Claim:
    return Claim(place, words, "holds", test, impossible)


def _guarantees(eta: float) -> list[Scenario]:
    return [*(post(eta, omega) for omega in _OMEGAS), ante(eta)]


_S4, _S5, _P1 = "Section 4", "Section 5", "Section 4, on Proposition 1"

# The short version of the claims rests on these five.
GUARANTEES_COST = _ranking(
    _S4,
    "If η stays at 0.2, as in a mature market, both guarantees earn less than risk-neutral.",
    _beats((cont(), each) for each in _guarantees(0.2)),
)
EX_ANTE_LOSS = percentage(
    _S4, "Ex-ante against risk-neutral at η = 0.2.", "-82.7", ante(0.2), cont()
)
EX_ANTE_GAIN = percentage(
    _P1, "Ex-ante at η = 0 against risk-neutral at η = 0.2.", "35.5", ante(), cont()
)
POSTPONEMENT_MATTERS = _ranking(
    _S5, "Postponement matters more than the claim rate.", _postponement_matters_more
)
EX_ANTE_IS_BEST = _ranking(
    _S5,
    "With a trend in demand, ex-ante earns the most.",
    _beats((ante(k=k), other) for k in (*_FALLING, *_RISING) for other in (post(k=k), cont(k))),
    impossible=True,
)

CLAIMS = [
    GUARANTEES_COST,
    percentage(
        _S4, "Ex-post against risk-neutral at η = 0.2, ω = 0.3.", "-0.99", post(0.2, 0.3), cont()
    ),
    percentage(
        _S4, "Ex-post against risk-neutral at η = 0.2, ω = 0.9.", "-0.029", post(0.2, 0.9), cont()
    ),
    EX_ANTE_LOSS,
    _ranking(_S4, "At η = 0.2, the gap between the guarantees narrows as ω rises.", _gap_narrows),
    _ranking(
        _P1,
        "If a guarantee ends postponement, both earn more than risk-neutral at η = 0.2.",
        _beats((each, cont()) for each in _guarantees(0.0)),
    ),
    EX_ANTE_GAIN,
    percentage(
        _P1,
        "Ex-post at η = 0, ω = 0.3 against risk-neutral at η = 0.2.",
        "27.1",
        post(0, 0.3),
        cont(),
    ),
    _ranking(
        _P1,
        "If η falls only to 0.1, ex-post earns more than risk-neutral and ex-ante earns less.",
        _beats(((post(0.1, omega), cont()) for omega in _OMEGAS), [(cont(), ante(0.1))]),
    ),
    _ranking(
        _S4,
        "Both guarantees earn less as η rises.",
        _beats(*(zip(_guarantees(a), _guarantees(b), strict=True) for a, b in pairwise(_ETAS))),
    ),
    _ranking(
        _S4,
        "Ex-post earns less as ω rises.",
        _beats((post(eta, a), post(eta, b)) for eta in _ETAS for a, b in pairwise(_OMEGAS)),
    ),
    _ranking(
        _S4,
        "At η = 0, ex-ante earns more than ex-post.",
        _beats((ante(), post(0.0, omega)) for omega in _OMEGAS),
        impossible=True,
    ),
    _ranking(
        _S4,
        "With rising demand, ex-post earns more than risk-neutral.",
        _beats((post(k=k), cont(k)) for k in _RISING),
    ),
    _ranking(
        _S4,
        "With rising demand, ex-ante earns more than ex-post.",
        _beats((ante(k=k), post(k=k)) for k in _RISING),
        impossible=True,
    ),
    _ranking(
        _S4,
        "With falling demand and many claims, ex-ante earns more than risk-neutral.",
        _beats((ante(k=k), cont(k)) for k in _FALLING),
    ),
    *(
        _ranking(_S4, f"With {trend} demand, {words}", _ante_is_least(measure, ks))
        for trend, ks in (("falling", _FALLING), ("rising", _RISING))
        for words, measure in (
            ("ex-ante changes least (from k = 0 to 3).", _total_change),
            ("ex-ante is nearest to linear (the range of its rates).", _spread_of_rates),
        )
    ),
    _ranking(
        _S5,
        "A guarantee (ex-post at least) beats risk-neutral if it ends or halves postponement.",
        _beats((post(eta, omega), cont()) for eta in (0.0, 0.1) for omega in _OMEGAS),
    ),
    POSTPONEMENT_MATTERS,
    EX_ANTE_IS_BEST,
]
