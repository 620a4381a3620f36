"""Files of paths with rows that are no paths, and the cures that their messages offer."""

import numpy as np
import pytest

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import Paths

pytestmark = pytest.mark.filterwarnings("error::dbnpomdp.errors.DbnPomdpWarning")

SIZES = np.random.default_rng(0).gamma(2, 0.5, (300, 5)).cumsum(axis=1)


def read(folder, *more):
    np.savetxt(folder / "paths.csv", np.vstack([SIZES, *more]), "%.4f", ",")
    return Paths(file=str(folder / "paths.csv"), critical_size=9)


def test_rows_of_sums_and_means_with_no_label(tmp_path):
    assert len(read(tmp_path).sizes) == 300
    with pytest.raises(InputError, match="row 301: This is the sum of the paths"):
        read(tmp_path, SIZES.sum(axis=0))
    with pytest.warns(DbnPomdpWarning, match="row 301: is the mean of the paths"):
        read(tmp_path, SIZES.mean(axis=0), SIZES.std(axis=0))


def test_holding_out_more_is_advised_only_where_it_can_help():
    def why(count, held_out):
        return Paths(sizes=SIZES[:count], critical_size=9, held_out=held_out).why_not_simulated(4)

    assert "give more paths" in why(150, 0.2)
    assert "raise deterioration.held_out" in why(300, 0.2)
    assert why(300, 0.4) is None


def test_an_archive_with_other_names_is_told_how_to_be_saved(tmp_path):
    np.savez(tmp_path / "p.npz", path=SIZES, years=np.arange(5))
    with pytest.raises(InputError, match=r"holds 'path', 'years'.*savez\(file, paths=\.\.\.\)"):
        Paths(file=str(tmp_path / "p.npz"), critical_size=9)
    np.savez(tmp_path / "p.npz", paths=SIZES, years=np.arange(5))
    assert len(Paths(file=str(tmp_path / "p.npz"), critical_size=9).sizes) == 300
