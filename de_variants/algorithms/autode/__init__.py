"""AutoDE, this project's own design: small searches that share the budget."""

from de_variants.algorithms.autode.algorithm import AutoDE

__all__ = ["AutoDE"]
