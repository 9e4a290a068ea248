"""The test for long memory: whether the spectrum goes on rising towards the lowest frequencies that a run can show.

The variance of a mean is the spectrum at frequency 0, over the run's length. With short memory the spectrum levels off
there. With long memory it follows the power law f^(1 − 2H), for a Hurst exponent H over ½, and the error of a mean
falls only as n^(H − 1).

Both kinds of spectrum are fitted to the periodogram I of the blocks by Whittle's likelihood, −Σ(log g + I/g) for a
spectrum g. The frequencies are pooled in bands and each shape is tried on a grid, so a fit is one matrix product.

The lowest 512 frequencies are used, and the short memory is a single relaxation time plus white noise. There is a
warning if the power law fits, if H lies between 0.63 and 1.07, and if its log-likelihood is the higher by more than 1.
On a trace of under 10,000 rows, or for a measure that is always 0 or 1, that margin is 6. Replications are independent,
and need no such test.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators.blocks import BlockSeries
from regencli.records import frozen
from regencli.results.diagnostics import MemoryDiagnostics

#: The lowest frequencies are used, up to this many. Higher ones tell of the short memory that any model has.
_MOST_FREQUENCIES = 512
#: They are taken in steps of this many, so that the shapes worked out for one series serve for others.
_FREQUENCY_STEP = 32
#: A wave is at least this many blocks long, since summing over blocks bends the spectrum of shorter ones.
_SHORTEST_WAVE = 4
#: The frequencies are pooled in up to this many bands, of equal width on a logarithmic scale.
_BANDS = 28
#: No more blocks than this are transformed. Further runs would add time, and little else.
_MOST_BLOCKS = 1 << 14
#: The power laws that are tried. From an exponent of 1 on, a series has no steady state.
_HURST_EXPONENTS = np.linspace(0.5, 1.3, 41)


@frozen
class _Shapes:
    """Spectra that are known up to a factor. Each array has a row for each shape."""

    inverses: Array
    log_sums: Array

    @classmethod
    def of(cls, spectra: Array, counts: Array) -> _Shapes:
        return cls(1 / spectra, np.log(spectra) @ counts)

    def likelihoods(self, band_totals: Array, frequencies: int) -> Array:
        """Whittle's log-likelihood of each shape g at its best factor, which is the mean of I/g, less a constant."""
        return -self.log_sums - frequencies * np.log(self.inverses @ band_totals / frequencies)


@lru_cache
def _grid(frequencies: int) -> tuple[Array, _Shapes, _Shapes]:
    """Return the edges of the bands, the power laws, and the spectra of one relaxation time plus white noise."""
    edges = np.array(sorted(set(np.geomspace(1, frequencies + 1, _BANDS + 1).round().astype(int) - 1)))
    counts, middles = np.diff(edges), (edges[:-1] + edges[1:] + 1) / 2
    power_laws = middles ** (1 - 2 * _HURST_EXPONENTS[:, None])
    corners = np.geomspace(0.5, 2 * frequencies, 36)[:, None, None]
    noise = np.append(0, np.geomspace(1e-5, 10, 48))[:, None]
    flat_topped = (1 / (1 + (middles / corners) ** 2) + noise).reshape(-1, len(counts))
    return edges, _Shapes.of(power_laws, counts), _Shapes.of(flat_topped, counts)


def diagnose_memory(label: str, series: BlockSeries, rows: int) -> MemoryDiagnostics | None:
    """Fit both kinds of spectrum to the settled blocks of a trace of `rows` rows. Return None if its runs are short.

    The runs that are at least as long as the median one are cut to that length, and their periodograms are averaged.
    """
    if not len(series.sizes):
        return None
    blocks = int(np.sort(series.sizes)[len(series.sizes) // 2])
    if blocks < thresholds.FEWEST_BLOCKS_FOR_MEMORY:
        return None
    blocks = _quick_length(blocks)
    starts = series.run_starts[series.sizes >= blocks][: _MOST_BLOCKS // blocks]
    frequencies = min(_MOST_FREQUENCIES, blocks // _SHORTEST_WAVE // _FREQUENCY_STEP * _FREQUENCY_STEP)
    waves = np.fft.rfft(series.z[starts[:, None] + np.arange(blocks)])[:, 1 : frequencies + 1]
    edges, power_laws, flat_topped = _grid(frequencies)
    totals = np.add.reduceat((waves.real**2 + waves.imag**2).mean(axis=0), edges[:-1])
    if not (totals > 0).all():
        return None

    counts = np.diff(edges)
    of_power_laws = power_laws.likelihoods(totals, frequencies)
    best = int(of_power_laws.argmax())
    of_free_bands = -float(counts @ np.log(totals / counts))
    return MemoryDiagnostics(
        measure=label,
        rows=rows,
        hurst=float(_HURST_EXPONENTS[best]),
        advantage=float(of_power_laws[best] - flat_topped.likelihoods(totals, frequencies).max()),
        misfit=2 * len(starts) * (of_free_bands - float(of_power_laws[best])) / (len(counts) - 2),
    )


def _quick_length(blocks: int) -> int:
    """Round down by a few per cent at most, to a length with only small prime factors, which is quick to transform."""
    step = 1 << (blocks.bit_length() - 6)
    return blocks // step * step
