"""Geometry factors of a semi-elliptical surface crack in a wide plate, at a weld toe or not.

The crack has a depth a and a half length c, and the plate a thickness t. At either tip, the stress
intensity is Y S sqrt(pi a). The first tip is the deepest point, and the second is at the surface.

The plate's factors are Newman and Raju's (NASA TM 85793, 1984), and the weld toe's are Maddox and
others' (1986), as Annex A of the fatigue chapter of the JCSS Probabilistic Model Code has them.
"""

import numpy as np

from dbnpomdp.pomdp.tables import Floats

# Within these, the formulas are within 5% of the finite elements that they were fitted to.
DEEPEST_SHARE, ASPECTS = 0.8, (0.2, 2.0)
# At the surface, the weld toe magnifies the stress as it does at this depth, in mm.
_DEPTH_FOR_THE_SURFACE = 0.15


def surface_factors(
    depths: Floats,
    aspects: Floats,
    thickness: float,
    bending_share: float,
    attachment_length: float | None,
) -> Floats:
    """Y as ``[tip, ...]``, at depths and ratios a/c of one shape."""
    shares = np.minimum(depths / thickness, 1)
    tension, bending = plate_factors(shares, aspects)
    if attachment_length is not None:
        at_tips = np.stack([shares, np.full_like(shares, _DEPTH_FOR_THE_SURFACE / thickness)])
        in_tension, in_bending = toe_magnifications(at_tips, attachment_length / thickness)
        tension, bending = tension * in_tension, bending * in_bending
    return (1 - bending_share) * tension + bending_share * bending


def plate_factors(shares: Floats, aspects: Floats) -> tuple[Floats, Floats]:
    """Y in tension and in bending, each as ``[tip, ...]``, from a/t and a/c."""
    s, is_long = shares, aspects <= 1
    r = np.where(is_long, aspects, 1 / aspects)
    long = (
        1.13
        - 0.09 * r
        + (0.89 / (0.2 + r) - 0.54) * s**2
        + (0.5 - 1 / (0.65 + r) + 14 * (1 - r) ** 24) * s**4
    )
    deep = np.sqrt(r) * (1 + 0.04 * r) + r**4 * (0.2 * s**2 - 0.11 * s**4)
    along_front = np.where(
        is_long,
        [np.ones_like(r), (1.1 + 0.35 * s**2) * np.sqrt(r)],
        [np.sqrt(r), 1.1 + 0.35 * r * s**2],
    )
    tension = np.where(is_long, long, deep) * along_front / np.sqrt(1 + 1.464 * r**1.65)
    bending_of_long = [
        1 - (1.22 + 0.12 * r) * s + (0.55 - 1.05 * r**0.75 + 0.47 * r**1.5) * s**2,
        1 - (0.34 + 0.11 * r) * s,
    ]
    bending_of_deep = [
        1 - (2.11 - 0.77 * r) * s + (0.55 - 0.72 * r**0.75 + 0.14 * r**1.5) * s**2,
        1 - (0.04 + 0.41 * r) * s + (0.55 - 1.93 * r**0.75 + 1.38 * r**1.5) * s**2,
    ]
    return tension, tension * np.where(is_long, bending_of_long, bending_of_deep)


def toe_magnifications(shares: Floats, attachment: float) -> tuple[Floats, Floats]:
    """Mk in tension and in bending, from a/t and the attachment's length over t."""
    if attachment <= 2:
        shallow = shares <= 0.05 * attachment**0.55
        near, far = 0.51 * attachment**0.27, -0.15 * attachment**0.46
    else:
        shallow, near, far = shares <= 0.073, 0.615, -0.20
    tension = np.where(shallow, near * shares**-0.31, 0.83 * shares**far)
    length = min(attachment, 1)
    bending = np.where(
        shares <= 0.03 * length**0.55,
        0.45 * length**0.21 * shares**-0.31,
        0.68 * shares ** (-0.19 * length**0.21),
    )
    return np.maximum(tension, 1), np.maximum(bending, 1)
