"""Many fits of one model: the call, its blocks and its result."""
