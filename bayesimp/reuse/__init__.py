"""Going on from a finished run: new rows, more sweeps and more imputations."""
