"""Currency demand in logarithms, after Tanzi."""
