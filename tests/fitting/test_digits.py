"""An estimate shows the digits that its interval supports."""

from math import inf

import pytest

from dbnpomdp.wording.fits.common import supported


@pytest.mark.parametrize(
    ("estimate", "shown"),
    [
        ((12.613, 11.42, 13.84), ("12.6", "11.4 to 13.8")),
        ((35.2, 31.3, 39.4), ("35", "31 to 39")),
        ((0.4123, 0.2911, 0.5478), ("0.41", "0.29 to 0.55")),
        ((0.0299, 0.0003, 0.1089), ("0.030", "0.0003 to 0.109")),
        ((-0.99761, -0.99852, -0.99603), ("-0.9976", "-0.9985 to -0.9960")),
        ((257024.0, 252541.0, 261475.0), ("257,000", "253,000 to 261,000")),
        ((1.2345e-9, 1.01e-9, 1.52e-9), ("1.23e-09", "1.01e-09 to 1.52e-09")),
        ((4.0, 4.0, 4.0), ("4", "4 to 4")),
        ((2.552, 2.032, inf), ("2.6", "2.0 or more")),
        ((2.552, -inf, inf), ("2.552", "not known")),
    ],
)
def test_digits(estimate, shown):
    assert supported(*estimate) == shown
