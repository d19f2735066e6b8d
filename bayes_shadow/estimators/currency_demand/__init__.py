"""The currency demand approach."""
