"""Reading data and parameters into a problem, and posing it to the core."""
