"""What a comparison comes to, in two or three plain sentences."""

from collections.abc import Iterator

import pandas as pd

from perishables._common.wording import figure, listed

SINGLE_PRICE = "single price"
GUARANTEES = ("ex-ante", "ex-post")
_ADVICE = {  # on a tie the first is chosen, so that nothing is promised for no gain
    "robust": "Use the robust plan",
    "risk-neutral": "Use the risk-neutral plan",
    "ex-ante": "Promise that prices will not fall, and use the ex-ante plan",
    "ex-post": "Promise to refund price cuts, and use the ex-post plan",
}
_TIE = 1e-5


def earnings(outcomes: pd.DataFrame, demand: str) -> pd.Series:
    """By policy: the objective where it differs from revenue, and otherwise revenue."""
    rows = outcomes[outcomes["demand"] == demand].set_index("policy")
    return rows["objective" if "objective" in rows else "revenue"]


def leaders(outcomes: pd.DataFrame, demand: str) -> list[str]:
    """The policies that earn the most at this demand."""
    earned = earnings(outcomes, demand)
    return earned.index[earned >= earned.max() - _TIE * abs(earned.max())].tolist()


def best_policy(outcomes: pd.DataFrame) -> str | None:
    """The one that earns most on average. Of equals, the one that earns most at low demand."""
    if not len(outcomes):
        return None
    best = leaders(outcomes[outcomes["policy"].isin(leaders(outcomes, "draws"))], "low")
    return next(policy for policy in _ADVICE if policy in best)


def sentences(
    outcomes: pd.DataFrame, single_price: pd.DataFrame, break_even: pd.DataFrame, today: float
) -> Iterator[str]:
    """Which plan to use, what a guarantee needs, and what changing prices is worth."""
    best = best_policy(outcomes)
    if best is None:
        yield "There is no plan to recommend."
        yield "The message of each policy says what would give one."
        return
    yield _choice(outcomes, best)
    yield _guarantee(break_even.set_index("policy")["eta"].dropna(), best, today)
    if len(single_price) and "robust" in outcomes["policy"].to_numpy():
        yield _worth_of_changing_prices(outcomes, single_price)


def _choice(outcomes: pd.DataFrame, best: str) -> str:
    mean, low, safest = (
        earnings(outcomes, "draws"),
        earnings(outcomes, "low"),
        leaders(outcomes, "low"),
    )
    net = " after costs and salvage" if "objective" in outcomes else ""
    if len(mean) == 1:
        return (
            f"{_ADVICE[best]}, the only one found: it earns {figure(mean[best])} on average{net}."
        )
    advice = f"{_ADVICE[best]}: no policy earns more on average{net} ({figure(mean[best])})"
    if best in safest:
        return f"{advice} or when demand is low ({figure(low[best])})."
    safe = mean[safest].idxmax()
    return (
        f"{advice}, though {safe} gives up {figure(mean[best] - mean[safe])} of that to earn "
        f"{figure(low[safe] - low[best])} more when demand is low."
    )


def _guarantee(pays_at: pd.Series, best: str, today: float) -> str:
    if best in GUARANTEES:
        if best not in pays_at:
            return "At low demand, that promise was not found to beat the robust plan."
        if pays_at[best] == today:
            return "That promise costs nothing, even if buyers keep postponing."
        return (
            f"That promise beats the robust plan if it cuts the share of buyers who postpone from "
            f"{today:.1%} to {pays_at[best]:.1%}."
        )
    if not len(pays_at):
        return "No price guarantee was found to pay."
    names = listed(pays_at.index[pays_at == pays_at.max()]).replace(" and ", " or ")
    if pays_at.max() == today:
        return f"A price guarantee ({names}) would cost nothing against the robust plan."
    return (
        f"A price guarantee ({names}) beats the robust plan if it cuts the share of buyers "
        f"who postpone from {today:.1%} to {pays_at.max():.1%}."
    )


def _worth_of_changing_prices(outcomes: pd.DataFrame, single_price: pd.DataFrame) -> str:
    """Both are robust plans at today's postponement, so only the changes of price differ."""
    changing, single = earnings(outcomes, "low")["robust"], earnings(single_price, "low").iloc[0]
    gain = changing - single
    if gain <= _TIE * abs(changing):
        return (
            "Changing prices gains nothing: one price all season earns as much as the robust plan."
        )
    share = ""
    if 0 < gain < 10 * single:
        share = f" ({gain / single:.1%})" if gain >= 0.001 * single else " (under 0.1%)"
    return (
        f"Changing prices is worth {figure(gain)}{share} when demand is low: that is what the "
        "robust plan earns over the best single price."
    )
