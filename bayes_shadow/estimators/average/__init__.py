"""Currency demand averaged over specifications."""
