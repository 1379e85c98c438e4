# The per-cell models in brms, at the paper's settings, compiled once and then refitted by cell.
# Usage: Rscript brms_baseline.R CELLS.csv OUT.csv
suppressMessages(library(brms))
rstan::rstan_options(boost_lib = "/usr/include")
paths <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(paths[1])

each_cell <- function(model, formula, data, prior, name) {
  cells <- split(data, data$cell)
  compiled <- brm(formula, cells[[1]], prior = prior, chains = 0, silent = 2)
  do.call(rbind, lapply(cells, function(own) {
    seconds <- system.time(
      fit <- suppressWarnings(update(
        compiled, newdata = own, recompile = FALSE, chains = 3, iter = 2000, refresh = 0,
        silent = 2, seed = own$cell[1]
      ))
    )
    draws <- posterior::extract_variable_matrix(fit, name)
    data.frame(
      model = model, cell = own$cell[1], mean = mean(draws), sd = sd(draws),
      positive = mean(draws > 0), size = posterior::ess_bulk(draws), cpu = sum(seconds[1:2])
    )
  }))
}

slopes <- each_cell(
  "slope", bf(y | resp_se(sd, sigma = TRUE) ~ w), rows[rows$survival == 1, ],
  prior(normal(0, 1), class = b), "b_w"
)
season <- each_cell(
  "season", bf(y | resp_se(sd, sigma = TRUE) ~ survival, sigma ~ survival), rows,
  NULL, "b_sigma_survival"
)
write.csv(rbind(slopes, season), paths[2], row.names = FALSE)
