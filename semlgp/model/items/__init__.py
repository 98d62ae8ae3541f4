"""The kinds of item. Each says how an answer follows from y*, the normal response behind it."""

from .continuous import Continuous
from .kind import ItemKind
from .ordinal import Ordinal

CONTINUOUS, ORDINAL = Continuous(), Ordinal()

__all__ = ["CONTINUOUS", "ORDINAL", "ItemKind"]
