"""The convex models under `corrected`, as a cvxpy user would write them, solved with Clarabel."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse


def solve(market: dict[str, Any], policy: str, pooled: bool) -> float:
    """Prices are the variables, in the order segment, product, period."""
    products, segments, periods = shape = market["a"].shape

    def full(name: str) -> Any:
        values = np.asarray(market[name])
        return np.broadcast_to(values[..., None] if values.ndim == 2 else values, shape).swapaxes(
            0, 1
        )

    a, beta, gamma, eta = (full(name) for name in ("a", "beta", "gamma", "eta"))
    a, theta = a.ravel(), 0.0 if policy == "risk-neutral" else full("theta").ravel()
    carries = []
    for own in eta.reshape(-1, periods):
        kept = np.append(1.0, 1 - own[1:])
        carry = np.linalg.solve(np.eye(periods) - np.diag(kept[1:] * own[:-1], -1), np.diag(kept))
        carries.append(sparse.csr_array(carry * (carry > 1e-12)))
    to_sales = sparse.block_diag(carries, format="csr")
    same_cell = sparse.kron(np.ones((products, products)), sparse.eye(periods))
    pull = sparse.kron(sparse.eye(segments), same_cell) @ sparse.diags(gamma.ravel())
    response = sparse.csr_array(sparse.diags((beta + gamma).ravel()) - pull)
    sales_response = to_sales @ response

    price = cp.Variable(a.size, nonneg=True)
    curvature = cp.psd_wrap((sales_response + sales_response.T) / 2)
    revenue = (to_sales @ (a * (1 - theta))) @ price - cp.quad_form(price, curvature)
    # Sales are never negative, so only the season's total can exhaust the stock.
    totals = sparse.kron(sparse.eye(products * segments), np.ones((1, periods)), format="csr")
    stock = market["stock"].T.ravel()
    if pooled:
        pooling = sparse.kron(np.ones((1, segments)), sparse.eye(products))
        totals, stock = pooling @ totals, pooling @ stock
    most_sold = totals @ (to_sales @ (a * (1 + theta))) - (totals @ sales_response) @ price
    rules = [response @ price <= a * (1 - theta), most_sold <= stock]
    if segments > 1:
        rules.append(price[: -products * periods] >= price[products * periods :])
    if policy == "ex-ante":
        rules.append(cp.diff(cp.reshape(price, (-1, periods), order="C"), axis=1) >= 0)
    problem = cp.Problem(cp.Maximize(revenue), rules)
    problem.solve(solver=cp.CLARABEL)
    return float(problem.value)
