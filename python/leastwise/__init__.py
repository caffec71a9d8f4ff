"""Fast least squares with uncertainties you can publish."""
