"""The design in coordinates where its matrices are well conditioned, and sums over its rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._solver import Design, SparseDesign, gram, squared_lengths
from ..._utils import memory
from ..._utils.blocks import unit_rows
from ..._utils.typing import Floats, Ints


def square_root(matrix: Floats) -> Floats:
    """Return the symmetric root of a positive semi-definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _ratio(changed: Floats, usual: Floats) -> Floats:
    is_known = (usual > 0) & (changed > 0)
    return np.divide(changed, usual, out=np.ones_like(usual), where=is_known.all() or is_known)


def short_root(root: Floats) -> Floats:
    """Return a root of ``root @ root.T`` with no more columns than rows, without squaring."""
    return root if root.shape[1] <= len(root) else np.asarray(np.linalg.qr(root.T, "r")).T


@dataclass(frozen=True)
class Geometry:
    """The design in coordinates where it is well conditioned: z = x' ``mixing``.

    Under the weights w of G, and those of H, ``bread`` is (Σ w z z')⁻¹ and ``meat`` is H^(1/2).
    ``leverage`` is the variance of each least-squares fitted value, x'H⁻¹x without weights.
    """

    z: Floats
    mixing: Floats
    bread: Floats
    meat: Floats
    leverage: Floats
    is_hat: bool  # whether H has the weights of G, so that the leverage is also z'G⁻¹z

    @cached_property
    def inverse_meat(self) -> Floats:
        return np.linalg.pinv(self.meat, hermitian=True)

    @cached_property
    def _hat(self) -> Floats:
        return self.leverage if self.is_hat else squared_lengths(self.z, square_root(self.bread))

    def leverage_at(self, rows: Floats) -> Floats:
        """Return the ``leverage`` that other design rows would have."""
        return squared_lengths(rows @ self.mixing, self.bread @ self.meat)

    def leverage_ratio(self, weight: Floats) -> Floats:
        """Return each row's z'G⁻¹z if G had these weights, over what it is with its own.

        With densities in the weights, that is the sparsity of the rows like this one.
        """
        return self.leverage_ratio_of(gram(self.z, weight))

    def leverage_ratio_of(self, total: Floats) -> Floats:
        values, vectors = np.linalg.eigh(total)
        root = vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1]))
        return _ratio(squared_lengths(self.z, root), self._hat)

    def root_near_meat(self, matrix: Floats) -> Floats:
        """Return the root that makes covariances across levels independent of the coordinates."""
        return self.meat @ square_root(self.inverse_meat @ matrix @ self.inverse_meat)


def _meat(z: Floats, total: Floats, weight: Floats, meat_weight: Floats) -> Floats:
    return square_root(total if meat_weight is weight else gram(z, meat_weight))


def whole_geometry(design: Design, weight: Floats, meat_weight: Floats) -> Geometry:
    z, mixing = design.whitened(), design.unwhitening()
    total = gram(z, weight)
    if design.rank and np.linalg.cond(total) > 1e6:
        # An outlier in X or a dominant weight: whiten again, without squaring.
        root = np.sqrt(weight)[:, None]
        heaviest_first = np.argsort(-np.abs(z * root).max(axis=1))
        weighted = (z * root)[heaviest_first]
        z[heaviest_first], factor, order = qr(weighted, mode="economic", pivoting=True)
        z /= root
        mixing = solve_triangular(factor, mixing.T[order], trans="T").T
        total = gram(z, weight)
    meat, bread = _meat(z, total, weight, meat_weight), np.linalg.inv(total)
    return Geometry(z, mixing, bread, meat, squared_lengths(z, bread @ meat), meat_weight is weight)


@dataclass(frozen=True)
class Profile(Geometry):
    """A few coefficients of a sparse design, with all the others projected out.

    z is each row's influence on their least-squares estimates, made orthonormal. ``functionals``
    are the same coefficients in the solver's coordinates. ``leverage`` is the whole design's.
    """

    design: SparseDesign
    functionals: Floats
    weight: Floats

    @cached_property
    def _hat(self) -> Floats:
        return self.leverage if self.is_hat else self.design.leverage(self.weight, self.weight)

    def leverage_ratio(self, weight: Floats) -> Floats:
        return _ratio(self.design.leverage(weight, weight), self._hat)

    def influences(self, weight: Floats) -> Floats:
        """Return what takes the place of z G⁻¹, where G has these weights."""
        return self.design.influences(weight, self.functionals)


def profile(design: SparseDesign, places: Ints, weight: Floats, meat_weight: Floats) -> Profile:
    advice = "Ask for fewer with contrast=, at= or features=."
    memory.require(6.0 * len(weight) * len(places), f"{len(places):,} coefficients", advice)
    mixing = unit_rows(places, len(design.scale)).T
    functionals = design.functionals(mixing)
    z = design.influences(weight, functionals)
    factor = np.asarray(np.linalg.qr(z * np.sqrt(weight)[:, None], "r"))
    inverse, identity = solve_triangular(factor, np.eye(len(places))), np.eye(len(places))
    z = z @ inverse
    meat, leverage = _meat(z, identity, weight, meat_weight), design.leverage(weight, meat_weight)
    mixing, functionals = mixing @ factor.T, functionals @ inverse
    return Profile(
        z, mixing, identity, meat, leverage, meat_weight is weight, design, functionals, weight
    )
