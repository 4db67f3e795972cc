"""The design matrix that all the regressions share."""
