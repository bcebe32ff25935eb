"""Interpolates the S-matrices of many similar spans, as a long taper or a tapered grating has.

A few are solved, each the least like those before it. The others follow from a Gaussian kernel in
the numbers that describe them (the Newton basis of Pazouki and Schaback, J. Comput. Appl. Math.
236, 575).
"""

from collections.abc import Callable, Mapping

import numpy as np

from wgrse_hpc.guides.strip.segments.parts import Span
from wgrse_hpc.units import Array

FEWEST_SPANS = 8  # fewer would all be solved anyway
_KERNEL_WIDTH = 2.0  # in the units of `Span.profile`
_MOST_SOLVED, _LEAST_POWER = 60, 1e-7  # the kernel's round-off is the square of the second
_WITNESSES = 3  # of the latest spans, whose surprises say how rough the S-matrix is


class Interpolant:
    """Args:
        count: by how many times one span's error all of them may change S.

    Attributes:
        numbers: of the spans.
    """

    def __init__(self, profiles: Mapping[Span, Array], count: float) -> None:
        self._spans, self.numbers = list(profiles), {span: n for n, span in enumerate(profiles)}
        points, basis = np.array([*profiles.values()]), np.zeros((len(profiles), 0))
        self._chosen, left = list[int](), np.ones(len(points))
        while len(self._chosen) < _MOST_SOLVED and left.max() > _LEAST_POWER**2:
            self._chosen.append(new := int(np.argmax(left > left.max() * (1 - 1e-3))))
            kernel = np.exp(-np.sum((points - points[new]) ** 2, axis=1) / (2 * _KERNEL_WIDTH**2))
            basis = np.column_stack([basis, (kernel - basis @ basis[new]) / left[new] ** 0.5])
            left = left - basis[:, -1] ** 2
        self._basis, self._count = basis, count
        # By how much each span is still unknown after each step, [span, step].
        self._powers = np.sqrt(np.maximum(1 - np.cumsum(basis**2, axis=1), _LEAST_POWER**2))

    def through(
        self, solve: Callable[[Span], Array], weights: Array, accuracy: float
    ) -> Callable[[Span], Array | None]:
        """Solves as many as it needs. The result gives None for a span that it cannot vouch for.

        Args:
            weights: of the errors of the entries that `solve` gives.
            accuracy: of S.
        """
        terms, sizes, allowed = list[Array](), list[float](), accuracy / self._count
        errors = np.full(len(self._spans), np.inf)
        for step, number in enumerate(self._chosen):
            known = sum(factor * term for factor, term in zip(self._basis[number], terms))
            terms.append((solve(self._spans[number]) - known) / self._basis[number, step])
            sizes.append(float(np.abs(terms[-1] * weights).max()))
            if len(sizes) >= _WITNESSES:
                # Unless the S-matrix is as smooth as the kernel, the terms grow from step to step.
                greatest = np.maximum.accumulate(sizes)[-_WITNESSES:]
                growth = np.max(greatest[1:] / greatest[:-1])
                errors = growth * max(sizes[-_WITNESSES:]) * self._powers[:, step]
            if errors.max() < allowed:
                break
        stacked = np.array(terms).view(float)

        def at(span: Span) -> Array | None:
            if errors[self.numbers[span]] > allowed:
                return None
            factors = self._basis[self.numbers[span], : len(stacked)]
            return np.tensordot(factors, stacked, 1).view(complex)

        return at
