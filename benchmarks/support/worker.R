# Time one R job on the data in a folder: Rscript worker.R JOB FOLDER
suppressMessages(library(quantreg))
options(warn = -1)
job <- commandArgs(TRUE)[1]
folder <- commandArgs(TRUE)[2]
if (grepl("conquer", job)) invisible(loadNamespace("conquer"))

read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
y <- read("y")
levels <- read("levels")
if (job == "sfn") {
  X <- new("matrix.csr", ra = read("data"), ja = as.integer(read("indices") + 1),
           ia = as.integer(read("indptr") + 1), dimension = as.integer(c(length(y), max(read("indices")) + 1)))
  D <- cbind(as.matrix.csr(matrix(1, length(y))), X)
  # The default work space is too small beside several full columns.
  room <- list(tmpmax = 1e7, nnzlmax = 3e7, nsubmax = 3e7)
  needs_room <- inherits(try(rq.fit.sfn(D, y, 0.5, control = list(maxiter = 1)), TRUE), "try-error")
} else {
  X <- matrix(read("X"), nrow = length(y), byrow = TRUE)
  D <- cbind(1, X)
}

each <- function(method) sapply(levels, function(tau) rq.fit(D, y, tau, method = method)$coefficients)
nid <- function(method) {
  sapply((1:19) / 20, function(tau) coef(summary(rq(y ~ X, tau, method = method), se = "nid"))[, 2])
}
resample <- function(method) apply(boot.rq(D, y, 0.5, R = 999, bsmethod = method)$B, 2, sd)
run <- switch(job,
  br = , fn = , pfn = function() each(job),
  sfn = function() {
    sapply(levels, function(tau) rq.fit.sfn(D, y, tau, control = if (needs_room) room else list())$coefficients)
  },
  pfnb = function() rq.fit.pfnb(D, y, levels)$coefficients,
  ppro = function() rq.fit.ppro(D, y, levels)$coefficients,
  conquer = function() sapply(levels, function(tau) conquer::conquer(X, y, tau)$coeff),
  # For these two, the levels are penalties at the median.
  "r-conquer" = function() conquer::conquer.reg(X, y, lambda = levels, tau = 0.5)$coeff,
  "r-lasso" = function() rq.fit.lasso(D, y, 0.5, lambda = c(0, rep(2 * length(y) * levels, ncol(X))))$coefficients,
  "r-nid-fn" = function() nid("fn"),
  "r-nid-pfn" = function() nid("pfn"),
  "r-xy" = function() resample("xy"),
  "r-pwy" = function() resample("pwy")
)

megabytes <- function(field) {
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) / 1024
}
invisible(gc())
cat("5", file = "/proc/self/clear_refs") # resets the peak
before <- megabytes("VmRSS")
times <- c()
while (sum(times) < 2 || (length(times) < 3 && sum(times) < 10)) {
  start <- Sys.time()
  beta <- run()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (length(times) == 1) peak <- megabytes("VmHWM") - before
}
values <- paste(ifelse(is.finite(beta), sprintf("%.17g", beta), "NaN"), collapse = ",")
cat(
  sprintf('{"seconds": %g, "megabytes": %g, "beta": [%s]}', min(times), peak, values),
  file = file.path(folder, "result")
)
