"""Finds a plan and a bound for a model that may sell out or has ladders, cheapest means first."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from perishables._common.arrays import Array
from perishables._common.errors import EngineError, InputError
from perishables._common.wording import listed
from perishables._engine.algebra.tree import symbols_in
from perishables._engine.optimisation import within_gap
from perishables._engine.outcomes import Infeasible, Limits, Outcome, Plan, Solved, Unbounded
from perishables._engine.program.definitions import Definitions
from perishables._planning.problem import Problem, Report
from perishables._planning.selling import clashes, convex
from perishables._planning.selling.candidates import Candidates
from perishables._planning.selling.exact import Exact
from perishables._planning.selling.path_bound import PathBound
from perishables._planning.selling.paths import Paths
from perishables._planning.selling.price_rules import PriceRules
from perishables._planning.selling.shop import Shop

_ALWAYS_EXACT = 16  # prices; up to here branch and bound has all the time there is
_TRY_EXACT, _NODES = 48, 300  # and up to here, this many nodes
_EVER_EXACT = 2000  # where nothing else has found a plan
_SMALL = 300  # prices; up to here it is cheap to try more starts
_REACHES = (0.1, 0.03, 0.1, 0.01)  # of successive rounds of shortest paths
_STATES = 300_000  # of all periods and series, in one pass of the bound
_WORTHS = 10  # passes of the bound, each at other costs of stock
_ENDLESS = 1e6  # typical prices

_CLEARING = (
    "The convex model without price rules or refunds: any plan's sales could be made at prices "
    "that turn nobody away, and would earn no less there."
)
_CONTINUOUS = "The convex model in which a price may lie anywhere between the ends of its ladder."
_PATHS = (
    "A Lagrangian relaxation: with stock, substitutes and the rules between segments priced in, "
    "each product and segment is a shortest path over intervals of prices, without refunds."
)
_BRANCHING = "Branch and bound on the model's own equations, by SCIP, to within its tolerances."


@dataclass(frozen=True)
class Found(Solved):
    bound_source: str = ""


@dataclass(frozen=True)
class Edits:
    """What a user has changed, besides adding constraints and changing the price rules."""

    equations: bool
    objective: bool


class Search:
    """`problem` has only the linear relations. Values are in the program's scaled units."""

    def __init__(
        self,
        problem: Problem,
        definitions: Definitions,
        edits: Edits,
        limits: Limits,
        report: Report,
    ) -> None:
        self.problem, self.definitions, self.program = problem, definitions, definitions.program
        self.edits, self.limits, self.report = edits, limits, report
        self.unit = self.program.objective_unit
        self.shop = Shop.of(problem, self.program.levels(definitions.origin).get("extra", 0.0))
        self.rules = PriceRules.of(problem, self.program)
        self.size = int(problem.market.on_sale.sum())
        self.follows_shop = not (
            edits.equations
            or edits.objective
            or "budget" in self.program.blocks
            or "sales" not in self.program.blocks
        )
        is_plain = self.follows_shop and not problem.is_edited
        self.candidates = Candidates(problem, definitions, self.shop, is_plain)
        self.best: Plan | None = None
        self.bound, self.bound_source = math.inf, ""

    def run(self) -> Outcome:
        if not self.rules.agree:
            return clashes.among_price_rules(self.program, self.rules)
        self.top = self._highest_useful_prices()
        starts = self._convex_starts()
        if not isinstance(starts, list):
            return starts
        if self.top is None:
            raise InputError(self._no_highest_price())
        self._search(starts, self.top)
        if not self._settled() and self._branch(self.top):
            return clashes.among_all_rows(self.definitions, self.rules, self.limits)
        if self.best is None:
            remedy = (
                "" if self.shop.sells_out else " With --sell-out, stock and demand never clash."
            )
            raise EngineError(
                "The search found no plan that meets all the equations, and no proof that there "
                f"is none. A longer --time-limit may find either.{remedy}"
            )
        plan = self.candidates.presentable(self.best, self.rules)
        if not plan.multipliers.any() and self.limits.target is None:
            grace = replace(self.limits, deadline=self.limits.deadline + 1)
            plan = self.candidates.climbed(plan, self.rules, grace, settled=math.inf)
            plan = self.candidates.presentable(plan, self.rules)
        if not within_gap(self.bound, plan.value, 1e-5):
            raise EngineError("The plan beats its own bound, so neither is returned.")
        bound = max(self.bound, plan.value)
        proven = within_gap(plan.value, bound, self.limits.gap)
        return Found(plan, bound, proven, concave=True, bound_source=self.bound_source)

    def _convex_starts(self) -> list[Array] | Infeasible | Unbounded:
        """Prices from the convex problems, which also give the first bound."""
        problem, starts = self.problem, []
        if (opening := problem.options.opening) is not None and opening.planned is not None:
            starts.append(np.nan_to_num(opening.planned))
        if not self.shop.sells_out:
            outcome, prices = self._solved(problem, _CONTINUOUS, self.definitions)
            return outcome if isinstance(outcome, Infeasible | Unbounded) else starts + prices
        relaxed = None if self.edits.equations else convex.at_clearing_prices(problem)
        if relaxed is not None:
            starts += self._solved(relaxed, _CLEARING)[1]
        for prices in starts if self.top is not None else ():
            self._try(self._nearest_allowed(prices, self.rules))
        if not self._settled() and (self.size <= _SMALL or self.top is None):
            outcome, prices = self._solved(convex.serving_all(problem))
            if isinstance(outcome, Unbounded):
                return outcome
            starts += prices
        return starts

    def _solved(
        self, problem: Problem, bounds_as: str = "", definitions: Definitions | None = None
    ) -> tuple[Outcome | None, list[Array]]:
        """The engine's outcome, with any ray in this program's columns, and its prices."""
        definitions = definitions or problem.definitions()
        program, outcome = definitions.program, None
        # Refunds would send the engine on a long search for a bound that is of little use here.
        gap = 0.5 if len(program.kinks.columns) else self.limits.gap / 10
        with suppress(EngineError):
            outcome = problem.optimise(definitions, self._share(0.5, gap))
        if isinstance(outcome, Unbounded):
            return Unbounded(self.program.point(program.levels(outcome.direction))), []
        if not isinstance(outcome, Solved):
            return outcome, []
        if bounds_as:
            self._tighten(outcome.bound * program.objective_unit / self.unit, bounds_as)
        return outcome, [program.levels(outcome.plan.x)["p"]]

    def _search(self, starts: list[Array], top: Array) -> None:
        """First with the ladders relaxed, which gives prices to round, and multipliers."""
        rules, shop = self.rules, self.shop
        if self._settled():
            return
        starts = starts or [shop.felt(top) * 0.6]
        has_ladder = rules.on_ladder.any()
        loose = replace(rules, on_ladder=np.zeros_like(rules.on_ladder)) if has_ladder else rules
        relaxed = self._improved(starts, loose, top, None)
        centres = [relaxed]
        if has_ladder and not self._settled():
            starts = [self.candidates.prices(relaxed.x), *starts] if relaxed else starts
            centres.append(self._improved(starts, rules, top, relaxed))
        for centre in filter(None, centres) if self.follows_shop else ():
            self._bound_by_paths(centre, relaxed or centre, top)

    def _improved(
        self, starts: list[Array], rules: PriceRules, top: Array, guide: Plan | None
    ) -> Plan | None:
        """The best plan under these rules, by shortest paths and local steps in turn."""
        shop, candidates, is_final = self.shop, self.candidates, rules is self.rules
        limits = self._share(0.75 if is_final else 0.4, self.limits.gap)
        is_continuous = not rules.on_ladder[shop.on_sale].all()
        best: Plan | None = None

        def offer(prices: Array, climb: bool) -> bool:
            nonlocal best
            plan = candidates.plan(prices, rules)
            if plan and climb and is_continuous:
                plan = candidates.presentable(plan, rules)
                plan = candidates.climbed(plan, rules, limits, self._precision)
            is_better = plan is not None and (best is None or plan.value > best.value + self._tie)
            best = plan if is_better else best
            if is_final:
                self._offer(best)
            return is_better

        trials = [each for prices in starts for each in self._allowed(prices, rules, top)]
        trials.sort(key=lambda prices: -shop.sell(prices).value.sum())
        for i, prices in enumerate(trials):
            if i == 0 or (limits.seconds > 0 and (self.size <= _SMALL or best is None)):
                offer(prices, climb=True)
        if not is_final and not shop.sells_out:
            return best  # the problem is convex
        prices = candidates.prices(best.x) if best else trials[0]
        paths = Paths(shop, rules, top, self._worth(guide or best), limits)
        for reach in _REACHES if is_final else _REACHES[:1]:
            if limits.seconds <= 0 or (is_final and self._settled()):
                break
            tolls = self._tolls(guide or best, rules.across)[0]
            prices = paths.round(prices, tolls, reach)
            is_better = offer(prices, climb=True)
            if not is_better and self.size > _SMALL and best:
                break
            prices = candidates.prices(best.x) if best else prices
        return best

    def _allowed(self, prices: Array, rules: PriceRules, top: Array) -> Iterator[Array]:
        """Prices near these that meet the rules."""
        prices = np.minimum(prices, top)
        nearest = rules.rounded(prices.clip(rules.least, rules.greatest), 0)
        seen: list[Array] = []
        for each in (nearest, prices):
            for found in (rules.raised(each), rules.lowered(each)):
                if not any(np.allclose(found, other, rtol=1e-6, atol=0) for other in seen):
                    seen.append(found)
                    yield found

    def _nearest_allowed(self, prices: Array, rules: PriceRules) -> Array:
        return rules.lowered(rules.rounded(prices.clip(rules.least, rules.greatest), 0))

    def _bound_by_paths(self, centre: Plan, guide: Plan, top: Array) -> None:
        """Each stock's worth is moved on its own, by a step that grows while the bound falls."""
        shop, rules = self.shop, self.rules
        if self.best is None or self._settled() or self.limits.seconds <= 0:
            return
        prices, worth = self.candidates.prices(centre.x), self._worth(guide)
        states = int(np.clip(_STATES / shop.a.size, 24, 600))
        bound = PathBound(shop, rules, top, prices, worth, states)
        everywhere = np.ones(len(rules.across), dtype=bool)
        options = [self._tolls(guide, links) for links in (rules.across, everywhere, ~everywhere)]
        options = [x for i, x in enumerate(options) if not any(_same(x, y) for y in options[:i])]

        def passed(bound: PathBound, worth: Array, tolls: Array, constant: Array) -> Array:
            began = time.monotonic()
            shares = bound(worth, tolls) + shop.by_stock(constant)
            self.pass_seconds = time.monotonic() - began
            return shares

        def is_over(shares: Array, passes: float = 1.0) -> bool:
            self._tighten((shares.sum() + shop.salvage_of_all) / self.unit, _PATHS)
            return self._settled() or self.limits.seconds < passes * self.pass_seconds

        tolls, constant = options[0]
        shares = passed(bound, worth, tolls, constant)
        within_products = rules.links.high // shop.a[0].size == rules.links.low // shop.a[0].size
        for other in options[1:]:
            if is_over(shares):
                return
            trial = passed(bound, worth, *other)
            gain = (shares - trial).sum(axis=1 if within_products.all() else None, keepdims=True)
            shares, constant = (
                np.where(gain > 0, *x) for x in ((trial, shares), (other[1], constant))
            )
            tolls = np.where(gain[..., None] > 0, other[0], tolls)
        step = 0.02 * shop.unit[..., 0].mean(axis=1, keepdims=True) * np.ones(worth.shape)
        for _ in range(_WORTHS):
            if is_over(shares):
                return
            trial = passed(bound, (worth + step).clip(min=0), tolls, constant)
            fell = trial < shares
            worth, shares = (
                np.where(fell, (worth + step).clip(min=0), worth),
                np.minimum(trial, shares),
            )
            step *= np.where(fell, 1.3, -0.6)
        if not is_over(shares, 5) and self.best and within_gap(self.best.value, self.bound, 0.01):
            finer = PathBound(shop, rules, top, prices, self._worth(guide), 4 * states)
            if finer.low.shape != bound.low.shape:
                is_over(np.minimum(shares, passed(finer, worth, tolls, constant)))

    def _branch(self, top: Array) -> bool:
        """Branch and bound, where it is affordable. True if it proves that there is no plan."""
        most = _TRY_EXACT if self.best else _EVER_EXACT
        if self.size > most or self.limits.seconds <= 0:
            return False
        program, rules, gap = self.program, self.rules, self.limits.gap
        everything = np.ones(len(program.constant), dtype=bool)
        exact = Exact(program, rules, everything, rules.on_ladder, self._ranges(top))
        to_beat = self.best.value + 0.9 * gap * abs(self.best.value) if self.best else -math.inf
        is_full = self.size <= _ALWAYS_EXACT or self.best is None
        shop = self.shop if not self.edits.equations and self.size <= _TRY_EXACT else None
        seconds = self.limits.seconds * (0.95 if is_full else 0.2)
        answer = exact.maximise(shop, to_beat, 0.5 * gap, seconds, -1 if is_full else _NODES)
        if answer.x is not None:
            prices = self._nearest_allowed(self.candidates.prices(answer.x), rules)
            x = self.definitions.complete(program.point(program.levels(answer.x) | {"p": prices}))
            for start in (None, x):
                if plan := self.candidates.plan(prices, rules, start):
                    self._offer(self.candidates.climbed(plan, rules, self.limits))
        if answer.bound > -math.inf:
            self._tighten(answer.bound, _BRANCHING)
        return answer.bound == -math.inf

    def _ranges(self, top: Array) -> tuple[Array, Array]:
        """Limits on the columns, within which some best plan lies."""
        program, shop, least = self.program, self.shop, self.rules.least
        low, high = np.full(len(program.unit), -np.inf), np.full(len(program.unit), np.inf)
        if self.edits.equations or "sales" not in program.blocks:
            return low, high
        top = top if self._only_price_rules_see_prices() else self.rules.greatest
        pull = shop.pull(shop.felt(np.minimum(top, _ENDLESS * shop.unit)))
        sales = shop.sales((shop.a + pull - shop.beta * least).clip(min=0))
        for name, bottom, most in (("p", least, top), ("sales", 0 * sales, sales)):
            columns = program.blocks[name].columns
            low[columns], high[columns] = (
                x.ravel() / program.unit[columns] for x in (bottom, most)
            )
        high[program.kinks.columns] = top.max() / program.unit[program.kinks.columns]
        return low, high

    def _only_price_rules_see_prices(self) -> bool:
        """Whether lowering a price that is above the end of demand can do no other harm."""
        if not self.problem.is_edited:
            return True
        understood = np.zeros(len(self.program.constant), dtype=bool)
        understood[self.rules.rows] = True
        return not self.edits.objective and all(
            understood[family.rows].all()
            or self.problem.titles[family.relation.name].stated_as
            or family.relation.name in ("felt_price", "not_felt")
            or not {"p", "above"}
            & symbols_in(family.relation.left).union(symbols_in(family.relation.right))
            for family in self.program.families
        )

    def _highest_useful_prices(self) -> Array | None:
        """Any plan can be lowered to these without loss. None if demand need never end."""
        shop, rules = self.shop, self.rules
        endless = _ENDLESS * shop.unit
        ends = replace(shop, sells_out=True).felt(np.minimum(rules.greatest, endless))
        if (ends > endless / 10).any():
            return None
        ends = np.where(shop.on_sale, ends, -np.inf).max(axis=-1, keepdims=True)  # for refunds
        if shop.past_refunds:
            ends = np.maximum(ends, self.problem.options.opening.top[..., None])
        return rules.raised(np.broadcast_to(ends, shop.a.shape).clip(min=0))

    def _no_highest_price(self) -> str:
        market = self.problem.market
        free = (self.rules.greatest == np.inf).any(axis=(1, 2))
        return (
            f"Demand for {listed(market.products[j] for j in np.flatnonzero(free))} need never "
            "end: what each gains from the others through gamma (γ) makes up for what it loses "
            "through beta (β). sell_out and ladder need a highest price. Give a max_price."
        )

    def _worth(self, plan: Plan | None) -> Array:
        """Of a unit of each stock beyond its salvage, by the plan's multipliers."""
        program, shop = self.program, self.shop
        if plan is None or "q0" not in program.pins:
            return np.zeros(shop.stock.shape)
        full = self.definitions.with_own_multipliers(
            program.objective.gradient(plan.x), plan.multipliers
        )
        values = (-full * self.unit / program.row_unit)[program.pins["q0"]]
        values = values.reshape(shop.salvage.shape) - shop.salvage
        values = shop.by_stock(values) / (values.shape[1] // shop.stock.shape[1])
        return values.clip(
            0, shop.by_stock((2 * shop.unit).max(axis=-1) + np.abs(shop.cost).max(axis=-1))
        )

    def _tolls(self, plan: Plan | None, chosen: Array) -> tuple[Array, Array]:
        """Σ multiplier·slack over the chosen links: a weight on each price, and a constant."""
        program, links = self.program, self.rules.links
        tolls, constant = np.zeros((2, *self.shop.a.shape))
        if plan is not None and chosen.any():
            columns = program.blocks["p"].columns.start + links.high
            scale = program.matrix[links.row, columns] / program.unit[columns] * self.unit
            weights = (plan.multipliers[links.row] * scale).clip(min=0) * chosen
            np.add.at(tolls.ravel(), links.high, weights)
            np.add.at(tolls.ravel(), links.low, -weights * links.ratio)
            np.add.at(constant.ravel(), links.high, -weights * links.offset)
        return tolls, constant.sum(axis=-1)

    @property
    def _precision(self) -> float:
        return 1e-9 if self.size <= _SMALL else self.limits.gap / 20

    @property
    def _tie(self) -> float:
        return 1e-9 * abs(self.best.value) if self.best else 0.0

    def _share(self, share: float, gap: float) -> Limits:
        return Limits(gap, time.monotonic() + share * self.limits.seconds)

    def _try(self, prices: Array) -> None:
        self._offer(self.candidates.plan(prices, self.rules))

    def _offer(self, plan: Plan | None) -> None:
        if plan and (self.best is None or plan.value > self.best.value + self._tie):
            self.best = plan
            self.report(plan.value * self.unit, self.bound * self.unit)

    def _tighten(self, bound: float, source: str) -> None:
        if bound < self.bound:
            self.bound, self.bound_source = bound, source
            if self.best:
                self.report(self.best.value * self.unit, bound * self.unit)

    def _settled(self) -> bool:
        if self.best is None:
            return False
        target = self.limits.target
        if target is not None and not self.best.value < target / self.unit <= self.bound:
            return True
        return within_gap(self.best.value, self.bound, self.limits.gap)


def _same(first: tuple[Array, Array], second: tuple[Array, Array]) -> bool:
    return np.allclose(first[0], second[0], rtol=1e-6, atol=1e-9 * np.abs(first[0]).max())
