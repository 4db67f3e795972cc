"""Users' files in and out: CSV, Parquet, Excel, Stata, SPSS and SAS."""
