"""From a table to a cycle, a route or a signal."""
