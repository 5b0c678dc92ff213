"""Whether a metamodel bends, and where it is level."""

import metamodel


def is_curved(fit: metamodel.Fit) -> bool:
    """Tell whether the metamodel is more than a plane with interactions."""
    return not isinstance(fit, metamodel.PolynomialFit) or any("^" in term for term in fit.terms)


def stationary_point(fit: metamodel.Fit) -> metamodel.Canonical | None:
    """Return the canonical analysis, if the metamodel is a second-order polynomial that allows one."""
    if not isinstance(fit, metamodel.PolynomialFit) or not is_curved(fit):
        return None
    try:
        return fit.canonical()
    except ValueError:
        return None
