"""How an answer shows itself in a terminal and in a notebook."""

from typing import ClassVar

from perishables._common import late
from perishables._common.wording import printable


class Printable:
    """`_BLOCKS` names the function of the report layer that gives its paragraphs and tables."""

    _BLOCKS: ClassVar[str]

    def __repr__(self) -> str:
        return late.find("text_of")(late.find(self._BLOCKS)(self))

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return late.find("html_of")(late.find(self._BLOCKS)(self))
