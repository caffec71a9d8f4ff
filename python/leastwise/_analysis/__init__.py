"""What is worked out from finished fits: propagation, profiles, the bootstrap, rounding, averages and comparisons."""
