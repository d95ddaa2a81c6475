"""POT's exact and entropic functions, with POT's signatures and results.

Use them in place of POT's, or call `patch()` to make POT itself use them. What they cannot serve
raises `Unsupported`; under `patch()` it goes on to POT.
"""

from ._barycenters import (
    barycenter,
    barycenter_debiased,
    convolutional_barycenter2d,
    convolutional_barycenter2d_debiased,
)
from ._bridge import Unsupported
from ._empirical import empirical_sinkhorn, empirical_sinkhorn2, empirical_sinkhorn_divergence
from ._exact import emd, emd2, partial_wasserstein
from ._gromov import (
    entropic_fused_gromov_wasserstein,
    entropic_fused_gromov_wasserstein2,
    entropic_gromov_wasserstein,
    entropic_gromov_wasserstein2,
    solve_gromov,
)
from ._patch import Patch, patch
from ._sinkhorn import sinkhorn, sinkhorn2
from ._solvers import solve, solve_batch, solve_sample
from ._unbalanced import sinkhorn_unbalanced, sinkhorn_unbalanced2

__all__ = [
    "Patch",
    "Unsupported",
    "barycenter",
    "barycenter_debiased",
    "convolutional_barycenter2d",
    "convolutional_barycenter2d_debiased",
    "emd",
    "emd2",
    "empirical_sinkhorn",
    "empirical_sinkhorn2",
    "empirical_sinkhorn_divergence",
    "entropic_fused_gromov_wasserstein",
    "entropic_fused_gromov_wasserstein2",
    "entropic_gromov_wasserstein",
    "entropic_gromov_wasserstein2",
    "partial_wasserstein",
    "patch",
    "sinkhorn",
    "sinkhorn2",
    "sinkhorn_unbalanced",
    "sinkhorn_unbalanced2",
    "solve",
    "solve_batch",
    "solve_gromov",
    "solve_sample",
]
