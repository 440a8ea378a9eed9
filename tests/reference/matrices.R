# Explicit matrices for mgcv's paraPen. mgcv has no psanova, and its own ti() beside main effects
# drops penalised columns. A part is a list of a basis and its penalties, by their variances' names.

margin <- function(x, k) {
  ends <- range(x) + c(-0.001, 0.001) * diff(range(x))
  knots <- ends[1] + diff(ends) / (k - 3) * (-3:k)
  list(B = splines::splineDesign(knots, x), S = crossprod(diff(diag(k), differences = 2)))
}

penalised <- function(x, k) {
  m <- margin(x, k)
  e <- eigen(m$S, symmetric = TRUE)
  list(B = m$B %*% e$vectors[, 1:(k - 2)], S = diag(e$values[1:(k - 2)]))
}

centred <- function(x, k) {
  m <- margin(x, k)
  N <- MASS::Null(colSums(m$B))
  list(B = m$B %*% N, S = t(N) %*% m$S %*% N)
}

box <- function(A, B) mgcv::tensor.prod.model.matrix(list(A, B))
first <- function(a, b) a$S %x% diag(ncol(b$S))
second <- function(a, b) diag(ncol(a$S)) %x% b$S
part <- function(B, names, ...) list(B = B, S = setNames(list(...), names))

anova_parts <- function(data, k, ki) {
  fd <- penalised(data$d, k)
  fh <- penalised(data$h, k)
  a <- centred(data$d, ki)
  b <- centred(data$h, ki)
  list(
    part(fd$B, "s(d, by=clone)", fd$S),
    part(fh$B, "s(h, by=clone)", fh$S),
    part(box(a$B, b$B), paste0("ti(d, h, by=clone)", c("[d]", "[h]")), first(a, b), second(a, b))
  )
}

psanova_parts <- function(data, k, ki, product = FALSE) {
  fd <- penalised(data$d, k)
  fh <- penalised(data$h, k)
  a <- penalised(data$d, ki)
  b <- penalised(data$h, ki)
  key <- function(name) sprintf("psanova(d, h, by=clone)[%s]", name)
  list(
    part(fd$B, key("f(d)"), fd$S),
    part(fh$B, key("f(h)"), fh$S),
    part(a$B * (data$h - mean(range(data$h))), key("g(d):h"), a$S),
    part(b$B * (data$d - mean(range(data$d))), key("d:g(h)"), b$S),
    part(box(a$B, b$B), key("t(d, h)"), if (product) a$S %x% b$S else first(a, b) + second(a, b))
  )
}

by_clone <- function(data, parts) {
  within <- model.matrix(~ 0 + clone, data)
  lapply(parts, function(p) {
    list(B = box(within, p$B), S = lapply(p$S, function(S) diag(ncol(within)) %x% S))
  })
}

site_block <- function(data) {
  sites <- model.matrix(~ 0 + site, data)
  blocks <- model.matrix(~ 0 + site:block, data)
  list(part(sites, "site", diag(ncol(sites))), part(blocks, "site:block", diag(ncol(blocks))))
}

# `start` holds variance ratios, in the order of the penalties.
fit_parts <- function(unpenalised, parts, data, start = NULL) {
  names(parts) <- paste0("Z", seq_along(parts))
  m <- mgcv::gam(
    update(unpenalised, paste("~ . +", paste(names(parts), collapse = " + "))),
    data = c(data, lapply(parts, `[[`, "B")),
    paraPen = lapply(parts, function(p) unname(p$S)),
    in.out = if (!is.null(start)) list(sp = 1 / start, scale = sigma(lm(unpenalised, data))^2),
    method = "REML", control = tight
  )
  m$ratios <- setNames(1 / m$sp, unlist(lapply(parts, function(p) names(p$S))))
  m
}
