"""Starting values, and the natural size of each parameter."""
