"""The anchored model for benchmarks that say what they measure. Start reading at model.py."""
