"""The fit, its checks and its file."""
