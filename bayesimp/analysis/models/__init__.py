"""Maximum-likelihood fits of one completed table, beyond the three generalised linear models."""
