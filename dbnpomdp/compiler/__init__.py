"""From an influence diagram to a POMDP in blocks."""

from dbnpomdp.compiler.compile import compile_pomdp

__all__ = ["compile_pomdp"]
