"""Studies of many fits: sweeps over assumptions, comparison and averaging."""
