"""Reading, checking and indexing data; examples and simulators."""
