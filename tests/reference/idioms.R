# R's fits of formulas that silvafit takes letter for letter, in idioms.json. Each is fitted to the
# first 64 rows and predicts the other 8. usage: Rscript idioms.R FOLDER_OF_TABLES [idioms]
args <- commandArgs(TRUE)
if (length(args) > 1 && !"idioms" %in% args) quit()
trees <- read.csv(file.path(args[1], "dated_trees.csv"), stringsAsFactors = TRUE)
trees <- transform(trees, date = as.Date(date), dead = dead == "True")
old <- trees[1:64, ]
new <- trees[65:72, ]

formulas <- r"-{
h ~ poly(d, 3)
h ~ poly(d, 12)
h ~ poly(log(d), degree=2, raw=TRUE)
h ~ poly(d, 2)*sp
h ~ sp/poly(d, 2)
h ~ poly(d, 2)*poly(x, 2)
h ~ poly(as.numeric(date), 3)
h ~ scale(d)*scale(x, scale=FALSE)
h ~ 0 + scale(d, center=FALSE) + scale(x, center=1, scale=2)
scale(h) ~ scale(log(d))
h ~ cut(d, c(0, 15, 30, 60))*x
h ~ cut(d, breaks=c(-Inf, seq(10, 40, by=10), Inf), right=FALSE)
h ~ cut(block, 1:4, include.lowest=TRUE)
h ~ cut(block, c(4, 1, 2), include.lowest=TRUE, right=FALSE)
h ~ relevel(cut(d, c(0, 20, 60), labels=c("thin", "stout")), "stout")
h ~ d*relevel(sp, ref="oak")
h ~ relevel(as.factor(block), ref=3)
h ~ factor(sp, levels=c("oak", "ash", "elm"))
h ~ factor(block, levels=1:4, labels=c("wet", "dry", "dry", "bog"))
h ~ factor(d > 20, labels=c("thin", "stout"))
h ~ ifelse(x > 0, log(x), 0) + ifelse(sp == "oak", d, ifelse(dead, 1, -x))
h ~ ifelse(d > 35, "stout", ifelse(d > 15, "middling", "thin"))
h ~ log(d, 10) + log(block, base=3) + log2(d + x) + log1p(abs(x)) + expm1(x)
h ~ round(d) + round(x, 1) + signif(d, 1) + round(d, -1) + signif(x, digits=2)
h ~ floor(d/10) + ceiling(x) + trunc(3*x) + sign(d - 20) + as.integer(d)
h ~ tan(x/3) + asin(d/60) + acos(x/4) + atan(x) + atan2(x, block)
h ~ sinh(x) + cosh(x) + tanh(x) + asinh(d) + acosh(block) + atanh(d/60)
h ~ plogis(x) + qlogis(d/60)
h ~ I(d %% 7) + I(-d %/% 5) + I(x %% -0.7)
h ~ d > 20
h ~ (d > 20)/x + (sp != "elm")
h ~ (d > 30 | x < 0) + (!dead & block == 2)
h ~ x + I(dead == TRUE) + I(!sp == "ash" & d > 12)
h ~ I(sp %in% c("ash", "oak")) * I(block %in% 2:3)
h ~ sp + d %in% sp
h ~ sp + dead + x %in% (sp + dead)
h ~ . - plot
log(h) ~ (. - plot - site - date - dead - block)^2 + I(d^2)
h ~ date*sp
h ~ I(date - as.Date("2021-01-01")) + (date >= "2021-03-01")
h ~ poly(d, 2) + (scale(x) | plot)
h ~ x + (0 + poly(x, 2) | plot)
h ~ x + (d > 20 | plot)
h ~ s(d, bs="ps", k=6) + s(plot, bs="re")
h ~ d + x + s(x, plot, bs="re") + s(site, sp, bs="re")
h ~ x + s(plot, by=x, bs="re")
h ~ s(d, bs="ps", k=3, m=c(1, 2))
h ~ s(d, bs="ps", k=8, m=1)
}-"

stored <- function(text) {
  formula <- as.formula(text)
  if (grepl("bs=", text)) {
    m <- mgcv::gam(formula, data = old, method = "REML", control = list(newton = list(conv.tol = 1e-9)))
    return(list(predicted = as.vector(predict(m, new))))
  }
  if (grepl("| plot", text, fixed = TRUE)) {
    tight <- lme4::lmerControl("bobyqa", optCtrl = list(rhobeg = 0.02, rhoend = 1e-10))
    m <- lme4::lmer(formula, old, control = tight)
    return(list(coef = unname(lme4::fixef(m)), loglik = c(logLik(m)), fitted = unname(fitted(m))[1:8]))
  }
  m <- lm(formula, old)
  list(coef = I(unname(coef(m))), predicted = unname(predict(m, new)), F = tail(anova(m)$F, 2)[1])
}

texts <- strsplit(trimws(formulas), "\n")[[1]]
crossed <- lme4::lmer(h ~ d + (1 | plot) + (0 + x | site), old)
numbers <- c(0.15, 0.25, 0.35, 0.45, 2.5, -1.5, 2.675, 1.005, 12.65, 1250, 0)
json <- function(x) jsonlite::toJSON(x, digits = I(12), auto_unbox = TRUE)
entries <- c(
  lapply(setNames(texts, texts), stored),
  list(
    some_terms = list(
      plot = unname(predict(crossed, old[1:8 * 7, ], re.form = ~ (1 | plot))),
      site = unname(predict(crossed, old[1:8 * 7, ], re.form = ~ (0 + x | site)))
    ),
    classes = list(levels = levels(cut(old$d, 4)), coef = unname(coef(lm(h ~ cut(d, 4), old)))),
    rounded = list(x = numbers, to = lapply(-2:2, function(k) round(numbers, k)))
  )
)
lines <- paste0(" ", vapply(names(entries), json, ""), ": ", vapply(entries, json, ""))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "idioms.json")
