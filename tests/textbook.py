"""The papers' equations as written, with dense matrices and no tricks."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag


def hats(knots, positions):
    return np.column_stack([np.interp(positions, knots, row) for row in np.eye(len(knots))])


def bilinear_weights(knots_x, knots_y, x, y):
    """Π, with x running fastest."""
    return np.array([np.kron(b, a) for a, b in zip(hats(knots_x, x), hats(knots_y, y))])


def bending(count):
    second = np.diff(np.eye(count), 2, axis=0)
    return second.T @ second


def tension_weight(tension, highest, base):
    """Part 1, eq. 36 and 39; the broken line's eq. 23 and 25."""
    return (base * np.log(0.99) / np.log(tension)) ** (np.log(highest) / np.log(base))


def smoother(rows, penalty, z, squared):
    """Solve the normal equations. ``rows(*place)`` is the design; without a place, the data's."""
    design, n = rows(), len(z)
    inverse = np.linalg.inv(design.T @ design + penalty)
    a = design @ inverse @ design.T
    rss = np.sum((z - a @ z) ** 2)
    freedom = np.trace(np.eye(n) - (2 * a - a @ a.T if squared else a))
    noise = rss / (n - np.trace(a))

    def refit_without(k):
        others, values = np.delete(design, k, 0), np.delete(z, k)
        return design[k] @ np.linalg.solve(others.T @ others + penalty, others.T @ values)

    return SimpleNamespace(
        edf=np.trace(a),
        gcv=rss / n / (freedom / n) ** 2,
        noise=noise,
        loo=lambda: [refit_without(k) for k in range(n)],
        predict=lambda *at: rows(*at) @ inverse @ design.T @ z,
        stderr=lambda *at: np.sqrt(noise * np.diag(rows(*at) @ inverse @ rows(*at).T)),
    )


def surface(x, y, z, t, mx, my, tensions):
    """BSS, or BSSE if ``t`` is not None."""
    knots = np.linspace(x.min(), x.max(), mx + 1), np.linspace(y.min(), y.max(), my + 1)
    c, e = np.kron(np.eye(my + 1), bending(mx + 1)), np.kron(bending(my + 1), np.eye(mx + 1))

    def rows(x=x, y=y, t=t):
        pi = bilinear_weights(*knots, x, y)
        return pi if t is None else np.hstack([pi, np.diag(t) @ pi])

    penalties = []
    for block, pair in zip(np.hsplit(rows(), len(tensions) // 2), np.reshape(tensions, (-1, 2))):
        trace = np.trace(block.T @ block)
        base = 10 ** max(1, np.floor(np.log10(trace))) * ((mx + 1) * (my + 1) - 1)
        along_x, along_y = tension_weight(pair, trace / np.trace(c + e) * 1e9, base)
        penalties.append(along_x * c + along_y * e)
    return smoother(rows, block_diag(*penalties), z, squared=t is None)


def line(x, z, t, m, tensions):
    """BLS, or BLSI if ``t`` is not None."""
    knots, c = np.linspace(x.min(), x.max(), m + 1), bending(m + 1)

    def rows(x=x, t=t):
        pi = hats(knots, x)
        return pi if t is None else np.hstack([pi, np.diag(t) @ pi])

    penalties = [
        c * tension_weight(tension, np.trace(block.T @ block) / np.trace(c) * 1e8, 10 * m)
        for block, tension in zip(np.hsplit(rows(), len(tensions)), tensions)
    ]
    return smoother(rows, block_diag(*penalties), z, squared=False)


def constrained_spline(knots_x, knots_y, x, y, z):
    """Polgár's eq. 7: a + bx + cy + dxy in each cell, made continuous by multipliers."""
    nx, ny = len(knots_x) - 1, len(knots_y) - 1

    def row(i, j, u, v):
        values = np.zeros((ny, nx, 4))
        values[j, i] = 1, u, v, u * v
        return values.ravel()

    def rows(x, y):
        i, j = (np.searchsorted(k[1:-1], at, "right") for k, at in ((knots_x, x), (knots_y, y)))
        return np.array([row(*point) for point in zip(i, j, x, y)])

    joins = [
        row(i, j, u, v) - row(i + di, j + dj, u, v)
        for di, dj in ((1, 0), (0, 1))
        for i in range(nx - di)
        for j in range(ny - dj)
        for u, v in ((knots_x[i + di], knots_y[j + dj]), (knots_x[i + 1], knots_y[j + 1]))
    ]
    design, joins = rows(x, y), np.array(joins)
    system = np.block([[design.T @ design, joins.T], [joins, np.zeros((len(joins),) * 2)]])
    solution = np.linalg.lstsq(system, np.r_[design.T @ z, np.zeros(len(joins))], rcond=1e-12)[0]
    return lambda x, y: rows(x, y) @ solution[: design.shape[1]]
