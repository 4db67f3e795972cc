"""The compiled sweep of one chain, as pure functions on padded arrays."""
