"""The public calls: from their arguments to a problem, and from its solution to a result."""
