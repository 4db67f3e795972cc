"""Array routines that families, estimators and draws share."""
