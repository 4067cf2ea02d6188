"""Everything between a result and a reader: notebook helpers, the book build and sweeps."""
