# Checks that mice reads the long form. tests/files/test_writing.py holds the writer to this file.
# From the repository root: Rscript tests/reference/as_mids.R [another long-form CSV]
path <- c(commandArgs(trailingOnly = TRUE), "tests/reference/as_mids.csv")[1]
long <- read.csv(path, stringsAsFactors = TRUE)
imp <- mice::as.mids(long)
stopifnot(imp$m == max(long$.imp), sum(imp$nmis) > 0)
for (i in 0:imp$m) {
  written <- long[long$.imp == i, -(1:2)]
  stopifnot(isTRUE(all.equal(mice::complete(imp, i), written, check.attributes = FALSE)))
}
cat("mice", format(packageVersion("mice")), "reads", imp$m, "imputations; missing:", imp$nmis, "\n")
