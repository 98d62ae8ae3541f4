"""The kinds of item. Each says how an answer follows from y*, the normal response behind it."""

from .censored import Censored
from .continuous import Continuous
from .counts import NegativeBinomial, Poisson
from .kind import ItemKind
from .ordinal import Ordinal

CONTINUOUS, ORDINAL = Continuous(), Ordinal()

__all__ = ["CONTINUOUS", "ORDINAL", "Censored", "ItemKind", "NegativeBinomial", "Poisson"]
