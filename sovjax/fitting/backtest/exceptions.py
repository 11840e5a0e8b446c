"""Tests of the exceptions of a value at risk, which are the losses that exceed it."""

import numpy as np
from scipy.special import chdtrc, xlogy


def kupiec(is_exception: np.ndarray, level: float) -> float:
    """Return the p-value of Kupiec's (1995) test that exceptions have the rate 1 - `level`."""
    counts = np.bincount(is_exception, minlength=2)
    at_level = xlogy(counts, [level, 1 - level]).sum()
    return _p_value(_log_likelihood(counts) - at_level)


def christoffersen(is_exception: np.ndarray) -> float:
    """Return the p-value of Christoffersen's (1998) test that exceptions do not come in runs.

    It is the test of independence alone. It is NaN if no date follows an exception.
    """
    transitions = np.bincount(2 * is_exception[:-1] + is_exception[1:], minlength=4).reshape(2, 2)
    if not transitions[1].any():
        return np.nan
    markov = sum(map(_log_likelihood, transitions))
    return _p_value(markov - _log_likelihood(transitions.sum(axis=0)))


def _log_likelihood(counts: np.ndarray) -> float:
    """Return that of these counts of outcomes, at their own frequencies."""
    return float(xlogy(counts, counts / max(counts.sum(), 1)).sum())


def _p_value(log_likelihood_ratio: float) -> float:
    return float(chdtrc(1, 2 * max(log_likelihood_ratio, 0)))
