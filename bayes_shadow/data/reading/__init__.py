"""From files as people save them, and as publishers serve them, to tables."""
