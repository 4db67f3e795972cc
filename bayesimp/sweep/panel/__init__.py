"""The design of a panel: unit means, lags, leads and random intercepts."""
