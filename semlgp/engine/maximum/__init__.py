"""The maximum itself: its verdict, what is degenerate there, and each person's influence on it."""
