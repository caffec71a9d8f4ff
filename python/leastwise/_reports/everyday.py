"""The reports of profiles, bootstraps and comparisons of fits."""
