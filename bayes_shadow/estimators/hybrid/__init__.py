"""The hybrid of currency demand and MIMIC."""
