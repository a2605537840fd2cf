"""The collapsed Gibbs sampler, which is the default engine."""
