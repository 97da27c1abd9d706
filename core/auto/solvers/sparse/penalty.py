"""The penalty a·L² + b·L on a lattice, and its restricted likelihood.

L is the negative Laplacian with free edges under an anisotropy tensor. With K the stiffness
matrix and M the nodes' areas, the penalty is a·KM⁻¹K + b·K: the bending of BSS plus the membrane
term of Polgár's eq. 4. Lengths are in cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, count
from typing import Callable

import numpy as np
from scipy import optimize, sparse, special
from scipy.linalg import lapack

from ....numerics.dense import product
from ....numerics.lattice import Lattice, design_matrix
from ....numerics.residuals import verify
from ....progress import Progress
from ....space.cut_lattice import CutLattice
from ...model.stations import ANISOTROPY_SD, NUGGET_SD, tensor

#: Cells across wide gaps count as no wider than this, which keeps the equations well conditioned.
WIDEST = 200.0
#: No corner of a cut piece counts for less than this share of a cell.
SLIVER = 1e-3
#: At a barrier, L also measures the slope into it. That counts this many times less than a bend,
#: so that the surface need not level off there.
SHORE = 16.0
#: Beside a barrier, a rough surface would ripple from cell to cell. The rim's bending is this many
#: times the tension, and at most the bending elsewhere, so that a smooth one may follow a curve.
RIM = 10.0
#: The corners at the ends of a piece's two sides along x, and along y.
_SIDES = ((0, 1), (2, 3)), ((0, 2), (1, 3))
#: The parameters are log (a + b), log (b / a) and the two of the anisotropy.
STRENGTH, RATIO, ANISOTROPY = 0, 1, slice(2, 4)
BOX = [(-11.0, 14.0), (-12.0, 8.0), (-2.0, 2.0), (-2.0, 2.0)]
#: The prior's mean, where the search starts, and its standard deviation.
START, _PRIOR_SD = np.array([0.0, -3, 0, 0]), np.array([10, 4, ANISOTROPY_SD, ANISOTROPY_SD])
#: For each parameter, the step of its finite differences and the longest step of the search.
_STEPS, _LONGEST = np.array([0.1, 0.1, 0.03, 0.03]), np.array([2.5, 2.5, 0.6, 0.6])


@dataclass(frozen=True, eq=False)
class Operators:
    """K's parts along x, along y, across and for each cell's warp; and the nodes' areas."""

    parts: list[sparse.csr_matrix]
    areas: np.ndarray
    #: The bending beside barriers, where the areas leave L all but free.
    rim: sparse.csr_matrix | None = None

    @classmethod
    def on(cls, lattice: Lattice, aspect: np.ndarray) -> Operators:
        """Assemble them on a plain lattice.

        ``aspect`` is a cell's true width over its height, by row.
        """
        dx, dy = (np.minimum(np.diff(knots), WIDEST) for knots in (lattice.x, lattice.y))
        share_x, share_y = (np.convolve(widths, [0.5, 0.5]) for widths in (dx, dy))
        at = np.arange(lattice.size).reshape(lattice.shape)
        corners = [at[:-1, :-1], at[:-1, 1:], at[1:, :-1], at[1:, 1:]]
        across, up, warp = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]])
        transform, between_rows = np.array([[1, -1], [-1, 1]]), (aspect[1:] + aspect[:-1]) / 2
        parts = [
            _assemble(
                [at[:, :-1], at[:, 1:]], transform, np.outer(share_y / aspect, 1 / dx), lattice.size
            ),
            _assemble(
                [at[:-1], at[1:]], transform, np.outer(between_rows / dy, share_x), lattice.size
            ),
            _assemble(
                corners, (np.outer(across, up) + np.outer(up, across)) / 4, np.ones(1), lattice.size
            ),
            _assemble(corners, np.outer(warp, warp), np.ones(1), lattice.size),
        ]
        return cls(parts, np.outer(share_y * aspect, share_x).ravel())

    @classmethod
    def on_pieces(cls, lattice: CutLattice, aspect: np.ndarray) -> Operators:
        """Assemble them piece by piece. Each edge of a piece counts for the area beside it."""
        row, column = np.divmod(lattice.cells, len(lattice.x) - 1)
        dx, dy = (
            np.minimum(np.diff(knots), WIDEST)[at]
            for knots, at in ((lattice.x, column), (lattice.y, row))
        )
        dx, moments = dx * (aspect[row] + aspect[row + 1]) / 2, np.maximum(lattice.moments, SLIVER)
        (sw, se, nw, ne), area = moments.T, moments.sum(axis=1)
        south, north, west, east = sw + se, nw + ne, sw + nw, se + ne

        def on_corners(*weights: np.ndarray | float) -> sparse.csr_matrix:
            return design_matrix(
                [(at, w + 0 * area) for at, w in zip(lattice.corners.T, weights)], lattice.size
            )

        def squared(weights: np.ndarray, *signs: float) -> sparse.csr_matrix:
            return on_corners(*signs).T @ on_corners(*(weights * sign for sign in signs))

        twist = on_corners(-south, south, -north, north).T @ on_corners(
            *(np.array([-west, -east, west, east]) / area)
        )
        parts = [
            squared(south * dy / dx, -1, 1, 0, 0) + squared(north * dy / dx, 0, 0, -1, 1),
            squared(west * dx / dy, -1, 0, 1, 0) + squared(east * dx / dy, 0, -1, 0, 1),
            twist + twist.T,
            squared(4 * np.minimum(south * north, west * east) / area, 1, -1, -1, 1),
        ]
        areas = np.bincount(lattice.corners.ravel(), (moments * (dx * dy)[:, None]).ravel())
        shares = np.bincount(lattice.corners.ravel(), moments.ravel())
        areas = areas * (1 + SHORE * np.maximum(1 / shares - 1, 0))
        areas = np.r_[areas, np.ones(lattice.size - len(areas))]
        return cls([each.tocsr() for each in parts], areas, _rim(lattice, dx, dy))

    def penalty(self, theta: np.ndarray) -> sparse.csr_matrix:
        """Return the penalty's matrix at these parameters."""
        bending, membrane, shares = coefficients(theta)
        stiffness = sum(share * matrix for share, matrix in zip(shares, self.parts))
        inner = sparse.diags(bending / self.areas, format="csr") @ stiffness
        total = stiffness @ (inner + membrane * sparse.identity(len(self.areas), format="csr"))
        return total if self.rim is None else total + _rim_weight(bending, membrane) * self.rim


def _rim_weight(bending: float, membrane: float) -> float:
    return 1 / (1 / bending + 1 / (RIM * membrane))


def _rim(lattice: CutLattice, dx: np.ndarray, dy: np.ndarray) -> sparse.csr_matrix:
    """A thin plate's bending on the cut pieces, as if they were whole: Burman's ghost penalty.

    It ties down the unknowns of slivers, and leaves the slope into the barrier free.
    """
    corners, cut = lattice.corners, lattice.moments.sum(axis=1) < 1 - 1e-9
    twist = np.sqrt(2 / (dx * dy))[cut, None] * [1, -1, -1, 1]
    rows = [design_matrix(list(zip(corners[cut].T, twist.T)), lattice.size)]
    for pairs, along, across, sides in zip(lattice.joins, (dx, dy), (dy, dx), _SIDES):
        a, b = pairs[:, cut[pairs].any(axis=0)]
        size = np.sqrt(across[a] / (along[a] + along[b]))
        for start, end in sides:
            slopes = [
                (corners[piece, corner], sign * size / along[piece])
                for piece, corner, sign in (
                    (a, start, 1),
                    (a, end, -1),
                    (b, start, -1),
                    (b, end, 1),
                )
            ]
            rows.append(design_matrix(slopes, lattice.size))
    bends = sparse.vstack(rows, "csr")
    bends.sum_duplicates()
    return (bends.T @ bends).tocsr()


def _assemble(
    nodes: list[np.ndarray], element: np.ndarray, weights: np.ndarray, size: int
) -> sparse.csr_matrix:
    """Sum one small matrix, times ``weights``, over groups of ``nodes`` of one pattern."""
    bands: dict[int, np.ndarray] = {}
    for a, b in zip(*np.nonzero(element)):
        band = bands.setdefault(int(nodes[b].flat[0] - nodes[a].flat[0]), np.zeros(size))
        band[nodes[b].ravel()] += element[a, b] * weights.ravel()
    return sparse.dia_matrix((list(bands.values()), list(bands)), (size, size)).tocsr()


def coefficients(theta: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return a, b, and the weight of each of K's parts."""
    total, ratio = np.exp(theta[:2])
    # Stiff along a direction means alike along it: the inverse of the distances' tensor.
    h = tensor(-theta[ANISOTROPY])
    # The warp term moves stiffness from a cell's edges to its diagonal. Without it, anisotropy that
    # runs across the lattice would be blurred. It is −|h₀₁| / 2, rounded off at 0.
    warp = -0.5 * h[0, 1] ** 2 / np.hypot(h[0, 1], 0.2)
    return (
        total / (1 + ratio),
        total * ratio / (1 + ratio),
        np.array([h[0, 0], h[1, 1], h[0, 1], warp]),
    )


def semivariance(theta: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the variogram of a field with this penalty on the endless plane, over the nugget."""
    bending, membrane, _ = coefficients(theta)
    scaled = np.maximum(distances * np.sqrt(membrane / bending), 1e-9)
    return (np.log(scaled / 2) + np.euler_gamma + special.k0(scaled)) / (2 * np.pi * membrane)


def _penalty_weights(theta: np.ndarray) -> np.ndarray:
    """The weights of K's parts, of each pair of those in KM⁻¹K, and of the rim."""
    bending, membrane, shares = coefficients(theta)
    pairs = [a * b for a, b in combinations_with_replacement(shares, 2)]
    return np.r_[membrane * shares, bending * np.array(pairs), _rim_weight(bending, membrane)]


class _Banded:
    """Weighted sums of symmetric matrices, factorised in LAPACK's band storage.

    Each of ``others`` may be added to such a sum.
    """

    def __init__(
        self, matrices: list[sparse.spmatrix], others: Sequence[sparse.spmatrix] = ()
    ) -> None:
        self.matrices = matrices
        entries, size = [matrix.tocoo() for matrix in (*matrices, *others)], matrices[0].shape[0]
        used = np.zeros(2 * size, bool)
        for m in entries:
            used[m.row - m.col] = True
        self._offsets = np.flatnonzero(used[:size])
        # The entries above the diagonal go to a spare column.
        width = len(self._offsets)
        column = np.r_[np.cumsum(used[:size]) - 1, np.full(size, width)]
        diagonals = np.empty((len(entries), size, width))
        for table, m in zip(diagonals, entries):
            spots = m.col.astype(np.intp) * (width + 1) + column[m.row - m.col]
            table[:] = np.bincount(spots, m.data, size * (width + 1)).reshape(size, -1)[:, :width]
        self._diagonals, self._others = np.split(diagonals, [len(matrices)])
        self._band = np.empty((size, self._offsets[-1] + 1))

    def factors(self, weights: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """Yield the factor and the log determinant of the sum with each of the others, or alone.

        A factor is overwritten by the next.
        """
        total = product(weights, self._diagonals.reshape(len(weights), -1))
        for other in self._others if len(self._others) else [0]:
            self._band[:] = 0
            self._band[:, self._offsets] = total.reshape(len(self._band), -1) + other
            factor, failed = lapack.dpbtrf(self._band.T, lower=1, overwrite_ab=1)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            yield factor, 2 * float(np.log(factor[0]).sum())


@dataclass(frozen=True, eq=False)
class SampleTile:
    """A small lattice with its points' normal equations for the columns [covariates, z]."""

    operators: Operators
    gram: sparse.csr_matrix
    products: np.ndarray
    squares: np.ndarray
    #: The degrees of freedom that its points bring.
    points: float
    #: Node numbers with the shorter axis running fastest, for a narrow band.
    order: np.ndarray
    #: The connected part that each node of that order is in.
    parts: np.ndarray


class _Alike:
    """Tiles that have one lattice, and so one prior."""

    def __init__(self, tiles: list[SampleTile]) -> None:
        operators, order = tiles[0].operators, tiles[0].order

        def ordered(matrix: sparse.spmatrix) -> sparse.csr_matrix:
            return matrix if (order[1:] > order[:-1]).all() else matrix[order][:, order]

        parts, areas = [ordered(each) for each in operators.parts], operators.areas[order]
        spread, bent = [each @ sparse.diags(1 / areas, format="csr") for each in parts], []
        for i, j in combinations_with_replacement(range(4), 2):
            pair = spread[i] @ parts[j]
            bent.append(pair if i == j else pair + pair.T)
        # Holding one node of each part makes K regular, with its pseudo-determinant to a factor.
        held = _one_of_each(tiles[0].parts)
        rim = sparse.diags(0 * held) if operators.rim is None else ordered(operators.rim)
        self.grams = [ordered(tile.gram) for tile in tiles]
        self.products = [np.asfortranarray(tile.products[order]) for tile in tiles]
        self.normal = _Banded([*parts, *bent, rim], self.grams)
        rest = [sparse.diags(areas), *parts] if operators.rim is None else [*parts, *bent, rim]
        self.prior = _Banded([sparse.diags(held), *rest])


class TileLikelihood:
    """Minus the log posterior of the penalty's parameters, over tiles taken as independent."""

    def __init__(self, tiles: list[SampleTile], spacing: float, expected_nugget: float) -> None:
        """``spacing`` is the stations', in cells."""
        self._apart, self._expected_nugget = np.array(2 * max(spacing, 1)), expected_nugget
        # The range at which bending gives way to tension is expected in spacings, not in cells.
        self._expected = START - [0, 2 * np.log(max(spacing, 1)), 0, 0]
        alike: dict[Operators, list[SampleTile]] = {}
        for tile in tiles:
            alike.setdefault(tile.operators, []).append(tile)
        self._groups = [_Alike(group) for group in alike.values()]
        self._cut = tiles[0].operators.rim is not None
        self._squares = sum(tile.squares for tile in tiles)
        self._nodes = sum(len(tile.order) for tile in tiles)
        self._parts = sum(len(np.unique(tile.parts)) for tile in tiles)
        spent = self._parts + tiles[0].products.shape[1] - 1
        self._freedom = max(sum(tile.points for tile in tiles) - spent, 1.0)
        touched = np.concatenate([tile.gram.diagonal()[tile.order] for tile in tiles])
        #: Nodes that some point touches.
        self.occupied = int(np.count_nonzero(touched > 1e-3 * touched.mean()))
        #: The nugget at the parameters that were last tried.
        self.nugget = 1.0
        self._logdets: dict[tuple[float, ...], float] = {}
        #: The Hessian where it was last taken.
        self._hessian = np.zeros((len(START),) * 2)

    def _prior_logdet(self, *weights: float) -> float:
        if weights not in self._logdets:
            self._logdets[weights] = sum(
                len(group.grams) * next(group.prior.factors(np.array(weights)))[1]
                for group in self._groups
            )
        return self._logdets[weights]

    def _factors(self, theta: np.ndarray) -> Iterator[tuple[np.ndarray, float, np.ndarray]]:
        """Each tile's factor, log determinant and products."""
        weights = _penalty_weights(theta)
        for group in self._groups:
            for (factor, logdet), products in zip(group.normal.factors(weights), group.products):
                yield factor, logdet, products

    def value(self, theta: np.ndarray) -> float:
        """Return its value at these parameters."""
        # What the lattice leaves of the covariates and of z. Its last pivot is the misfit.
        rest, logdet = np.array(self._squares), 0.0
        for factor, own, products in self._factors(theta):
            rest -= product(products.T, lapack.dpbtrs(factor, products, lower=1)[0])
            logdet += own
        rest += 1e-12 * np.diag(np.diag(self._squares) + 1e-12)
        pivots = np.log(np.diag(np.linalg.cholesky(rest)))
        self.nugget = float(np.exp(2 * pivots[-1]) / self._freedom)
        deviance = np.sum(((theta - self._expected) / _PRIOR_SD) ** 2)
        share = -np.log(max(float(semivariance(theta, self._apart)), 1e-30))
        # Few stations would often be fitted with no nugget at all.
        deviance += (min(share - self._expected_nugget, 0) / NUGGET_SD) ** 2
        complexity = 0.5 * (logdet - self._penalty_logdet(theta) + deviance) + pivots[:-1].sum()
        return float(complexity + self._freedom * pivots[-1])

    def _penalty_logdet(self, theta: np.ndarray) -> float:
        """|a·KM⁻¹K + b·K| = |K|·|a·K + b·M| / |M|; the constant mode of a·K + b·M gives b alone."""
        rank = self._nodes - self._parts
        if self._cut:
            # The rim spoils that product. The strength is still a factor on all but the constants.
            weights = _penalty_weights(np.r_[0, theta[1:]])
            return self._prior_logdet(1, *weights) + rank * theta[STRENGTH]
        ratio, shares = np.exp(theta[RATIO]), coefficients(theta)[2]
        matrices = self._prior_logdet(1, 0, *shares) + self._prior_logdet(0, ratio, *shares)
        log_bending = theta[STRENGTH] - np.log1p(ratio)
        return matrices + (rank * log_bending - self._parts * theta[RATIO])

    def verify(self, theta: np.ndarray) -> None:
        """Check the banded solver against the sparse matrices that it was built from."""
        group, weights = self._groups[0], _penalty_weights(theta)
        rhs = group.products[0][:, -1]
        try:
            solution = lapack.dpbtrs(next(group.normal.factors(weights))[0], rhs, lower=1)[0]
        except np.linalg.LinAlgError:
            return
        terms = [(1, group.grams[0]), *zip(weights, group.normal.matrices)]
        residual = sum(weight * (matrix @ solution) for weight, matrix in terms) - rhs
        diagonal = sum(weight * matrix.diagonal() for weight, matrix in terms)
        verify("the tiles' equations", residual, diagonal * np.abs(solution).max() + np.abs(rhs))

    def edf(self, theta: np.ndarray) -> float:
        """Return trace A, from how the determinant grows with the penalty."""
        step = np.array([0.01, 0, 0, 0])
        up, down = (sum(each[1] for each in self._factors(theta + s)) for s in (step, -step))
        return self._nodes - (up - down) / 0.02

    def _objective(self, progress: Progress) -> Callable[[np.ndarray], float]:
        calls = count(1)

        def objective(theta: np.ndarray) -> float:
            progress(1 - 0.96 ** next(calls))
            try:
                return self.value(theta)
            except np.linalg.LinAlgError:
                return 1e12

        return objective

    def maximise(self, start: np.ndarray, steps: int, progress: Progress) -> np.ndarray:
        """Return the most probable parameters, in at most ``steps``.

        With 0, only the strength moves.
        """
        objective, theta = self._objective(progress), np.clip(start, *np.transpose(BOX))
        if not steps:
            best = optimize.minimize_scalar(
                lambda strength: objective(np.r_[strength, theta[1:]]),
                bounds=BOX[0],
                method="bounded",
                options={"xatol": 0.5},
            )
            return np.r_[best.x, theta[1:]]
        # A smaller gain would change the errors by less than a tenth of a per cent.
        least_gain, value = max(1, 1e-3 * min(self._freedom, self.occupied)), objective(theta)
        for _ in range(steps):
            gradient, self._hessian = _differentiate(objective, theta, value)
            theta, gain, move = _newton_step(objective, theta, value, gradient, self._hessian)
            value -= gain
            if gain < least_gain or (np.abs(move) < 0.08 * _LONGEST).all():
                break
        return theta

    def polish(self, theta: np.ndarray, fewer: TileLikelihood, progress: Progress) -> np.ndarray:
        """Take one step from the best parameters for ``fewer`` tiles, with their curvature."""
        objective, hessian = self._objective(progress), fewer._hessian * self._nodes / fewer._nodes
        value = objective(theta)
        up = np.array([objective(theta + step) for step in np.diag(_STEPS)])
        gradient = (up - value) / _STEPS - np.diag(hessian) * _STEPS / 2
        return _newton_step(objective, theta, value, gradient, hessian)[0]


def _one_of_each(parts: np.ndarray) -> np.ndarray:
    marks = np.zeros(len(parts))
    marks[np.unique(parts, return_index=True)[1]] = 1
    return marks


def _newton_step(
    objective: Callable[[np.ndarray], float],
    theta: np.ndarray,
    value: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> tuple[np.ndarray, float, np.ndarray]:
    """The parameters after a damped step, what that gains, and the undamped step."""
    low, high = np.transpose(BOX)
    free = ~((theta <= low) & (gradient > 0) | (theta >= high) & (gradient < 0))
    move = _trusted_step(gradient, hessian, free)
    for shrink in (1, 0.3, 0.1):
        trial = np.clip(theta + shrink * move, low, high)
        if (gain := value - objective(trial)) > 0:
            return trial, gain, move
    return theta, 0.0, move


def _differentiate(
    objective: Callable[[np.ndarray], float], theta: np.ndarray, value: float
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Hessian, from nine evaluations.

    The anisotropy is nearly orthogonal to the other parameters, so only the mixed derivative of
    the first two is taken.
    """
    up = np.array([objective(theta + step) for step in np.diag(_STEPS)])
    down = np.array([objective(theta - step) for step in np.diag(_STEPS)])
    hessian = np.diag((up + down - 2 * value) / _STEPS**2)
    both = objective(theta + _STEPS * [1, 1, 0, 0])
    hessian[0, 1] = hessian[1, 0] = (both - up[0] - up[1] + value) / (_STEPS[0] * _STEPS[1])
    return (up - down) / (2 * _STEPS), hessian


def _trusted_step(gradient: np.ndarray, hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Newton's step in the ``free`` parameters: downhill, and at most _LONGEST along any axis."""
    curvatures, axes = np.linalg.eigh((hessian * _LONGEST * _LONGEST[:, None])[np.ix_(free, free)])
    slopes = axes.T @ (gradient * _LONGEST)[free]
    lengths = slopes / np.maximum(np.abs(curvatures), np.abs(slopes) + 1e-9)
    move = np.zeros(len(gradient))
    move[free] = -axes @ lengths * _LONGEST[free]
    return move
