"""One family for each type of endpoint. A new one needs its line here, and its sources."""

from .binary import Binary
from .count import Count
from .family import Family
from .normal import Normal
from .survival import Survival

FAMILIES: dict[str, type[Family]] = {"normal": Normal, "binary": Binary, "survival": Survival, "count": Count}
