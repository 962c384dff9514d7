"""Linear Gaussian systems for Rt: their pooled likelihood, its maximum, priors and posterior sampling."""
