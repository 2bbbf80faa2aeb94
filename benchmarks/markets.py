"""Seeded seasonal markets in which stock binds."""

from typing import Any

import numpy as np

Size = tuple[int, int, int]


def parameters(family: str, size: Size, seed: int = 0) -> dict[str, Any]:
    """The arguments of a Market, as plain arrays so that the peer need not import us.

    Each segment will pay 30 % less than the one before. In "order-binds" all will pay about
    the same, and each has its own peak, so the order between them binds much of the time.
    In "falling", demand also drops by 60 % over the season. In "varying" every parameter differs
    from cell to cell. "rules" has price bounds, a selling cost and salvage.
    """
    products, segments, periods = size
    random = np.random.default_rng(seed)
    cells = products, segments, 1
    mixed = family == "order-binds"
    rank = (0.99 if mixed else 0.7) ** np.arange(segments)[:, None]
    top_price = random.uniform(40, 120, (products, 1, 1)) * rank * random.uniform(0.97, 1.03, cells)
    volume = random.uniform(40, 120, cells)
    phase = random.uniform(0, 2 * np.pi, cells if mixed else (products, 1, 1))
    a = volume * (1 + 0.2 * np.sin(2 * np.pi * np.arange(periods) / periods + phase))
    stock = a.sum(axis=2) * (random.uniform(0.33, 0.38, (products, segments)) + 0.1 * mixed)
    beta = volume / top_price
    given: dict[str, Any] = {
        "products": [f"P{j + 1}" for j in range(products)],
        "segments": [f"S{s + 1}" for s in range(segments)],
        "horizon": periods - 1,
        "a": a * np.linspace(1, 0.4 if family == "falling" else 1, periods),
        "beta": beta[..., 0],
        "gamma": 0.2 * beta[..., 0] / max(products - 1, 1),
        "eta": 0.2,
        "omega": 0.5,
        "theta": 0.02,
        "stock": stock,
    }
    if family == "varying":
        given |= {
            "beta": beta * random.uniform(0.95, 1.05, size),
            "gamma": 0.2 * beta / max(products - 1, 1) * random.uniform(0.5, 1.5, size),
            "eta": random.uniform(0.1, 0.3, size),
            "omega": random.uniform(0, 1, size[1:]),
            "theta": random.uniform(0, 0.04, size),
        }
    if family == "rules":
        top = top_price[..., 0]
        given |= {"min_price": 0.7 * top, "max_price": 0.9 * top, "stock": 1.2 * stock}
        given |= {"selling_cost": 0.1 * top, "salvage": 0.05 * top}
    return given
