"""Reading trades and quotes from files and tables."""
