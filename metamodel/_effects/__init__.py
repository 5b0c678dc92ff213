"""Which factors matter: effects, analysis of variance, and the selection of terms."""

from metamodel._effects.estimation import effects
from metamodel._effects.lenth import Lenth
from metamodel._effects.result import Effects
from metamodel._effects.richest import fit_richest as fit_richest
from metamodel._effects.selection import select
from metamodel._effects.variance import Anova, anova

__all__ = ["Anova", "Effects", "Lenth", "anova", "effects", "select"]
