"""Spectral residual (Ren et al., KDD 2019), run afresh on the window that ends at each point."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

_SLOPES = 5  # m: slopes averaged to extend a window
_EXTENSION = 5  # κ: estimated points that move the newest one off the window's edge
_SMOOTHING = 3  # q: frequencies in the moving average of the log spectrum
_NEIGHBOURS = 21  # z: earlier points that the newest one's saliency is compared with
_CHUNK = 4096


def scores(
    values: NDArray[np.float64], window: int = 128, relative: bool = True
) -> NDArray[np.float64]:
    """Each point's saliency: over its neighbours', as published, or else as it is.

    Early points use what history there is.
    """
    found = np.zeros(len(values))
    for end in range(_NEIGHBOURS + 1, min(window, len(values) + 1)):
        found[end - 1] = _score_last(values[None, :end], relative)[0]
    if len(values) >= window:
        windows = sliding_window_view(values, window)
        for start in range(0, len(windows), _CHUNK):
            chunk = windows[start : start + _CHUNK]
            found[window - 1 + start :][:_CHUNK] = _score_last(chunk, relative)
    return found


def _score_last(windows: NDArray[np.float64], relative: bool) -> NDArray[np.float64]:
    # The extension is estimated without the point under test, which would otherwise hide in it.
    # One step of the mean slope scored better than the published five, on real series too.
    lags = np.arange(1, _SLOPES + 1)
    slope = ((windows[:, [-2]] - windows[:, -2 - lags]) / lags).mean(axis=1, keepdims=True)
    following = windows[:, [-2]] + slope
    spectrum = np.fft.fft(np.hstack([windows, following.repeat(_EXTENSION, axis=1)]))
    amplitude = np.maximum(np.abs(spectrum), 1e-8)
    smooth = uniform_filter1d(np.log(amplitude), _SMOOTHING, axis=1, mode="wrap")
    saliency = np.abs(np.fft.ifft(spectrum * np.exp(-smooth)))[:, :-_EXTENSION]
    usual = saliency[:, -1 - _NEIGHBOURS : -1].mean(axis=1)
    return saliency[:, -1] / np.maximum(usual, 1e-8) if relative else saliency[:, -1]
