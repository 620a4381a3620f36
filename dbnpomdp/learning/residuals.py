"""The classes that follow a repair with a reach.

The planner takes the age for 0 after it, and does not know whether the damage was too large. If it
was, it goes on in a *residual* class. That has its remaining life, and the sizes of all the paths
that are beyond the reach with that life left.

What is mended keeps only its level of the persistent keys, and draws its class in its first year.
To draw it at once would take a full matrix for each age.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.size_codes import coded
from dbnpomdp.learning.tables import scaled
from dbnpomdp.pomdp.tables import Floats

# A remaining life that no such path has takes the sizes of any others.
_TINY = 1e-12


def with_residuals(tables: ClassTables, repair: str, reach: float) -> ClassTables:
    """With a class for each remaining life from none to endless, and then one for each level."""
    if any(key == [repair, reach] for *key, _ in tables.residuals):
        return tables
    levels, joint, lasting = tables.levels, tables.latent_joint, tables.autocorrelation
    lines = tables.factor_regression
    shares, mended = _shares(tables, reach), 1 if levels is None else levels.shape[1]
    added = tables.ages + 1 + mended

    def longer(table: Floats) -> Floats:
        return np.pad(table, [(0, added * (axis == 1)) for axis in range(table.ndim)])

    def with_sizes(sizes: sparse.csr_array) -> sparse.csr_array:
        count, ages = tables.initial.size, np.arange(tables.ages)
        rows = np.arange(sizes.shape[0]).reshape(-1, count)
        later = [
            (shares @ sizes[rows[np.minimum(ages + n, ages[-1])].ravel()]).toarray() for n in ages
        ]
        new = np.broadcast_to(
            tables.start(repair) @ sizes[:count], (len(ages), mended, sizes.shape[1])
        )
        further = coded(np.concatenate([later, new], axis=1), np.arange(added))
        order = np.hstack([rows, rows.size + np.arange(further.shape[0]).reshape(-1, added)])
        return sparse.vstack([sizes, further], format="csr")[order.ravel()]

    if levels is not None:
        of_residuals = scaled(shares @ np.tile(levels, (tables.ages, 1)))
        levels = np.vstack([levels, of_residuals, np.eye(mended)])
    return replace(
        tables,
        initial=longer(tables.initial),
        restarts={name: longer(start) for name, start in tables.restarts.items()},
        latent_joint=None if joint is None else longer(joint),
        factor_regression=None if lines is None else longer(lines),
        class_sizes=with_sizes(tables.class_sizes),
        class_lengths=None if tables.class_lengths is None else with_sizes(tables.class_lengths),
        levels=levels,
        autocorrelation=None if lasting is None else np.pad(lasting, (0, added)),
        residuals=(*tables.residuals, (repair, reach, tables.initial.size)),
    )


def _shares(tables: ClassTables, reach: float) -> sparse.csr_array:
    """``[remaining life, age * classes + class]``. Each row totals 1."""
    prior = sum(start[0] for start in (tables.initial, *tables.restarts.values()))
    weights = ((tables.out_of_reach(reach) + _TINY) * prior).ravel()
    lives = tables.remaining_lives.ravel()
    # Where no class has a life, the next shorter one stands in.
    present = np.unique(lives[weights > 0])
    used = present[(np.searchsorted(present, np.arange(tables.ages + 1), "right") - 1).clip(0)]
    table = sparse.csr_array((weights, (lives, np.arange(len(lives)))))[used]
    return sparse.csr_array(sparse.diags_array(1 / table.sum(axis=1)) @ table)
