"""Facts about exact expressions: their ranges, their signs, and when two are one."""
