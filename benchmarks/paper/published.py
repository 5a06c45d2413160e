"""Max-F1 as published in arXiv 2205.15548."""

# In the order of benchmarks.scenarios.SCENARIOS.
SYNTHETIC = {
    "RPE": (1.00, 0.96, 0.97, 0.83),
    "SPE": (0.96, 0.92, 0.77, 0.55),
    "LRPE": (0.99, 0.95, 0.94, 0.83),
    "AR": (0.97, 0.86, 0.93, 0.76),
    "LSSM": (0.93, 0.55, 0.66, 0.50),
    "SR": (0.81, 0.38, 0.43, 0.33),
    "RCF": (0.74, 0.42, 0.50, 0.51),
    "IID": (0.64, 0.25, 0.40, 0.42),
}

WINDOWS = {10: 0.42, 30: 0.97, 40: 0.98, 50: 0.98, 90: 0.68}

YAHOO = {
    "RPE": 0.88,
    "SPE": 0.77,
    "LRPE": 0.86,
    "AR": 0.79,
    "LSSM": 0.84,
    "SR": 0.72,
    "RCF": 0.72,
    "IID": 0.72,
}


def method_of(detector: str) -> str:
    return detector.partition(",")[0]
