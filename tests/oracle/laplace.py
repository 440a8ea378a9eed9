"""Laplace's approximation as dense algebra, on SciPy's densities, and simulated plots to try it
on."""

import numpy as np
from scipy import optimize, special, stats

FAMILIES = [
    ("gaussian", "log"),
    ("gamma", "log"),
    ("tweedie", "log"),
    ("poisson", "log"),
    ("negative_binomial", "log"),
    ("binomial", "logit"),
    ("binomial", "cloglog"),
]
MEANS = {"log": np.exp, "logit": special.expit, "cloglog": lambda eta: -np.expm1(-np.exp(eta))}


def draw(rng, family, mu, phi=0.3, shape=1.4, trials=1):
    if family == "gaussian":
        return mu + np.sqrt(phi) * rng.normal(size=len(mu))
    if family == "gamma":
        return rng.gamma(1 / phi, mu * phi)
    if family == "tweedie":
        count = rng.poisson(mu ** (2 - shape) / (phi * (2 - shape)))
        return rng.gamma(count * (2 - shape) / (shape - 1), phi * (shape - 1) * mu ** (shape - 1))
    if family == "binomial":
        return rng.binomial(trials, mu) / trials
    return 1.0 * rng.poisson(
        mu * (rng.gamma(shape, 1 / shape, len(mu)) if family != "poisson" else 1)
    )


def plots(family, link, seed=0, n=240, groups=12):
    """With a slope by plot, a crossed crew, a bend in z, and for shares the `trials`."""
    rng = np.random.default_rng(seed)
    plot, crew, (x, z) = np.arange(n) % groups, rng.integers(0, 6, n), rng.uniform(-1, 1, (2, n))
    a, b = rng.normal(size=(2, groups)) * [[0.5], [0.35]]
    eta = (
        0.5 * x
        + 0.5 * np.sin(3 * z)
        + a[plot]
        + (b + a / 3)[plot] * x
        + rng.normal(0, 0.3, 6)[crew]
    )
    mu = MEANS[link](eta + (-0.5 if family == "binomial" else 1.0))
    trials = rng.integers(1, 7, n)
    y = draw(rng, family, mu, 0.8 if family == "tweedie" else 0.3, trials=trials)
    return {"y": y, "x": x, "z": z, "plot": plot, "crew": crew, "trials": 1.0 * trials}


def log_density(family, y, mu, phi, shape):
    """For a share, `phi` is one over its trials."""
    if family == "gaussian":
        return stats.norm.logpdf(y, mu, np.sqrt(phi))
    if family == "gamma":
        return stats.gamma.logpdf(y, 1 / phi, scale=mu * phi)
    if family == "poisson":
        return stats.poisson.logpmf(y, mu) / phi
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, shape, shape / (shape + mu)) / phi
    if family == "binomial":
        return stats.binom.logpmf(np.round(y / phi), np.round(1 / phi), mu)
    rate, scale = mu ** (2 - shape) / (phi * (2 - shape)), phi * (shape - 1) * mu ** (shape - 1)
    j = np.arange(1, 40 + 4 * np.max(y ** (2 - shape) / (phi * (2 - shape))))[:, None]
    sizes = stats.gamma.logpdf(np.where(y > 0, y, 1), j * (2 - shape) / (shape - 1), scale=scale)
    return np.where(y > 0, special.logsumexp(stats.poisson.logpmf(j, rate) + sizes, axis=0), -rate)


def derivatives(family, link, y, eta, phi, shape):
    """The score in η and its negative derivative, from the textbook (y − μ)μ′/(φV) by a complex
    step."""
    x = eta + 1e-30j
    e = np.exp(x)
    mu, slope = {
        "log": lambda: (e, e),
        "logit": lambda: (e / (1 + e), e / (1 + e) ** 2),
        "cloglog": lambda: (-np.expm1(-e), np.exp(x - e)),
    }[link]()
    if family == "binomial":
        variance = mu * (1 / (1 + e) if link == "logit" else np.exp(-e))
    elif family == "negative_binomial":
        variance = mu + mu**2 / shape
    else:
        variance = mu ** {"gaussian": 0, "gamma": 2, "poisson": 1}.get(family, shape)
    score = (y - mu) * slope / (phi * variance)
    return score.real, -score.imag / 1e-30


class Laplace:
    """η = Xβ + Zu + offset, where u is standard normal: Z holds the root of the covariance."""

    def __init__(self, family, link, y, x, weights=1.0, offset=0.0):
        self.family, self.link, self.y, self.x = family, link, y, x
        self.weights, self.offset = weights, offset

    def __call__(self, z, beta, phi=1.0, shape=0.0, reml=False):
        """The log-likelihood. With `reml`, β is integrated out too, and is only a start."""
        m = np.hstack([self.x, z]) if reml else z
        known = self.offset + (0 if reml else self.x @ beta)
        prior = np.r_[np.zeros(len(beta) * reml), np.ones(z.shape[1])]
        theta, phi = np.r_[beta if reml else [], np.zeros(z.shape[1])], phi / self.weights

        def joint(theta):
            mu = MEANS[self.link](known + m @ theta)
            return log_density(self.family, self.y, mu, phi, shape).sum() - prior @ theta**2 / 2

        for _ in range(100):
            score, w = derivatives(self.family, self.link, self.y, known + m @ theta, phi, shape)
            self.hessian = m.T @ (w[:, None] * m) + np.diag(prior)
            definite = (
                self.hessian
                if w.min() > 0 or np.linalg.eigvalsh(self.hessian)[0] > 0
                else m.T @ (np.abs(w)[:, None] * m) + np.diag(prior)
            )
            step = np.linalg.solve(definite, m.T @ score - prior * theta)
            if (size := np.abs(m @ step).max()) < 1e-10:
                break
            theta = theta + step / max(size, 1)
        else:
            raise np.linalg.LinAlgError("no mode was found")
        self.theta = theta
        logdet = np.linalg.slogdet(self.hessian)[1]
        return joint(theta) - logdet / 2 + reml * len(beta) * np.log(2 * np.pi) / 2

    def best(self, indicators, fit, reml=False, extra_sd=0.05):
        """The largest log-likelihood that a general optimiser finds from a fit's own estimates, for
        independent random intercepts."""
        family, p = self.family, self.x.shape[1]
        beta = np.array(list(fit.coef.values()))
        sd = np.sqrt(list(fit.variances.values())) + extra_sd
        shape = np.log(fit.theta) if family == "negative_binomial" else getattr(fit, "power", 0)
        start = np.r_[sd, np.log(getattr(fit, "dispersion", 1)), shape, [] if reml else beta]

        def loss(v):
            z = np.hstack([s * columns for s, columns in zip(v, indicators, strict=False)])
            phi, shape = v[len(sd) : len(sd) + 2]
            shape = (
                np.exp(min(shape, 15))
                if family == "negative_binomial"
                else np.clip(shape, 1.01, 1.99)
            )
            phi = np.exp(max(phi, start[len(sd)] - 4)) if hasattr(fit, "dispersion") else 1.0
            try:
                value = self(z, beta if reml else v[-p:], phi, shape, reml)
            except np.linalg.LinAlgError:
                return 1e30
            return -value if np.isfinite(value) else 1e30

        with np.errstate(all="ignore"):
            return -optimize.minimize(loss, start, method="BFGS", options={"gtol": 1e-3}).fun
