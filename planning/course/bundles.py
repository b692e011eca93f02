"""Beams gathered into a few bundles, so that a solver sees one variable for each bundle.

The doses that a session can reach form a zonotope with one generator for each beam. Adding up the
generators of a bundle gives a smaller zonotope inside it. Given the price of dose to each
structure, one pass over the matrix finds the bundles in which some beams should rise and others
fall. That bounds what the bundling costs, and says how to split. Bundles that are plainly on or off
are merged, which keeps their number near a small multiple of the number of structures.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from planning.model.course import Delivery
from planning.model.values import Array

BundleNumbers = NDArray[np.integer]

_OFF, _ON, _UNBOUNDED_OFF = range(3)

# A bundle that holds less than this share of the costliest one's gap is not worth splitting.
# The share is a rule of thumb, which affects only how soon the gap closes.
_WORTH_SPLITTING = 1e-3

# Interior-point solvers stop just inside a bound; this is how far, relative to the dose.
_AT_BOUND = 1e-6


@dataclass(frozen=True, eq=False)
class Bundles:
    """One session's beams, labelled by bundle. No bundle mixes bounded and unbounded beams.

    A bundle's variable is its *amount*: the dose that it gives, summed over the structures.
    """

    delivery: Delivery
    labels: BundleNumbers

    @classmethod
    def of(cls, delivery: Delivery, labels: BundleNumbers | None = None) -> Bundles:
        """Start from the labels of an earlier plan, or from each beam's most exposed structure."""
        if labels is None:
            labels = np.asarray(delivery.per_beam.argmax(axis=1)).ravel()
        return cls(delivery, _compact(2 * labels.astype(np.intp) + delivery.is_unbounded))

    @cached_property
    def _totals(self) -> Array:
        count, size = len(self.labels), int(self.labels.max()) + 1
        members = sp.csc_array(
            (self.delivery.span, self.labels, np.arange(count + 1)), shape=(size, count)
        )
        totals = members @ self.delivery.per_beam
        return totals.toarray() if sp.issparse(totals) else totals

    @cached_property
    def _capacity(self) -> Array:
        capacity = self._totals.sum(axis=1)
        return np.where(capacity > 0, capacity, 1.0)

    @cached_property
    def _is_unbounded(self) -> NDArray[np.bool_]:
        is_unbounded = np.zeros(len(self._capacity), bool)
        is_unbounded[self.labels[self.delivery.is_unbounded]] = True
        return is_unbounded

    @property
    def directions(self) -> Array:
        """The dose to each structure (rows) from a unit amount of each bundle (columns)."""
        return self._totals.T / self._capacity

    @property
    def inverse_limits(self) -> Array:
        """One over each bundle's largest amount, which is zero for unbounded bundles."""
        return np.where(self._is_unbounded, 0.0, 1 / self._capacity)

    def beams(self, amounts: Array) -> Array:
        """The intensity of each beam."""
        delivery = self.delivery
        beams = delivery.lower + delivery.span * (amounts / self._capacity)[self.labels]
        return beams.clip(delivery.lower, delivery.upper)

    def gaps(self, prices: Array, scale: float) -> Array:
        """The most that each bundle could save at these prices if its beams moved freely.

        Unbounded beams could save without limit, so they are allowed a total dose of `scale`.
        """
        costs = (self.delivery.per_beam @ prices) * self.delivery.span
        gross = np.bincount(self.labels, np.abs(costs))
        net = self._totals @ prices
        gaps = (gross - np.abs(net)) / 2
        if self._is_unbounded.any():
            cheapest = np.zeros(len(net))
            np.minimum.at(cheapest, self.labels, costs)
            saving = scale * (np.minimum(net / self._capacity, 0) - cheapest)
            gaps = np.where(self._is_unbounded, saving, gaps)
        # If all of a bundle's beams have costs of one sign, what is left is rounding error.
        return np.where(gaps > 1e-12 * gross, gaps, 0.0)

    def refined(
        self, prices: Array, amounts: Array, gaps: Array, scale: float, merge: bool
    ) -> Bundles:
        """Bundles that can still give the present dose, and a cheaper one too."""
        if not gaps.any():
            return self
        merged = self._merged(prices, amounts, scale) if merge else np.arange(len(gaps))
        labels = merged[self.labels]
        merged_gaps = np.bincount(merged, gaps)
        is_split = merged_gaps > _WORTH_SPLITTING * merged_gaps.max()
        is_full = np.zeros(len(merged_gaps), bool)
        is_full[merged] = amounts * self.inverse_limits > 0.5

        # What a unit of each beam's dose would save if it went the other way from its bundle.
        unit_dose = self.delivery.unit_dose
        saving = self.delivery.per_beam @ prices / np.where(unit_dose > 0, unit_dose, 1.0)
        saving *= np.where(is_full, 1.0, -1.0)[labels]
        would_switch = saving > 0
        switching = np.bincount(labels, would_switch).clip(1)
        typical = (np.bincount(labels, saving * would_switch) / switching)[labels]
        # Four parts, by how much a beam would save: far below zero, below it, above it, far above.
        part = (saving > -typical).astype(np.int8) + would_switch + (saving > typical)
        return Bundles(self.delivery, _compact(4 * labels + part * is_split[labels]))

    def _merged(self, prices: Array, amounts: Array, scale: float) -> BundleNumbers:
        """A new label for each bundle. Those nearest to switching on or off stay apart."""
        rates = prices @ self.directions
        settled = np.ones(len(rates), bool)
        settled[np.argsort(np.abs(rates))[: 2 * len(prices) + 2]] = False
        largest = np.where(self._is_unbounded, np.inf, 10 * self._capacity)
        near = _AT_BOUND * np.minimum(scale, largest)
        off = settled & (rates >= 0) & (amounts <= near)
        on = settled & (rates < 0) & (self._capacity - amounts <= near) & ~self._is_unbounded
        kinds = {_UNBOUNDED_OFF: off & self._is_unbounded, _OFF: off, _ON: on}
        return np.select(list(kinds.values()), list(kinds), len(kinds) + np.arange(len(rates)))


def _compact(labels: BundleNumbers) -> BundleNumbers:
    """The same partition, numbered from zero without gaps."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
