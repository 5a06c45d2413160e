"""From residuals to p-values."""
