"""What a header or a row's label stands for, however it is spelled."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

_SPELLINGS = {
    "product": "products, product name, j, item, sku",
    "segment": "segments, segment name, customer segment, consumer segment, s",
    "period": "periods, time period, time, t",
    "horizon": "last period, end date, season length",
    "a": "α, alpha, abar, market potential, potential, intercept, demand intercept",
    "beta": "β, ß, price sensitivity, own price sensitivity, sensitivity",
    "gamma": "γ, substitution, cross price sensitivity, cross sensitivity, "
    "price sensitivity of substitutes",
    "eta": "η, postponement, postponement rate, postponement share",
    "omega": "ω, w, claim rate, refund claim rate, refund rate, refund share",
    "theta": "θ, uncertainty, demand uncertainty",
    "stock": "q, q0, initial stock, opening stock, inventory, initial inventory",
}
_BRACKETED = re.compile(r"[(\[]([^)\]]*)[)\]]")
_INDICES = re.compile(r"[_^]\{?[jst0, ]{1,5}\}?(?![a-z])|[ʲₛⱼˢ]")


def _bare(text: str) -> str:
    """Letters and digits only, without case or accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text).casefold() if c.isalnum())


_MEANINGS = {
    _bare(spelling): name
    for name, spellings in _SPELLINGS.items()
    for spelling in (name, *spellings.split(","))
}


def meaning(cell: Any) -> str | None:
    return _meaning(cell) if isinstance(cell, str) and len(cell) < 80 else None


def is_exact(cell: str, name: str) -> bool:
    return _bare(cell) == name


@lru_cache(maxsize=4096)
def _meaning(text: str) -> str | None:
    """Tries the whole text, then without indices and brackets, then what is in the brackets."""
    outside = _bare(_BRACKETED.sub("", _INDICES.sub("", text.casefold())))
    inside = [_bare(each) for each in _BRACKETED.findall(text)]
    # In "sales (t)" the bracket is an index, not the column's name.
    for spelling in (_bare(text), outside, *(each for each in inside if each not in "jst")):
        if spelling in _MEANINGS:
            return _MEANINGS[spelling]
    symbol, _, words = text.partition(" ")
    name = _MEANINGS.get(_bare(symbol))
    return name if name == _MEANINGS.get(_bare(words)) else None
