"""What a panel shows about each column, and the regressors and effects that follow from it."""
