"""Models whose latent variable persists, and the state-space core that they share."""
