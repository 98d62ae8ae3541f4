"""Parameters and arrays to a log-likelihood, its gradient and the posterior."""
