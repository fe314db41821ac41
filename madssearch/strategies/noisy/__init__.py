"""Random outputs: the layer that shows the searches and the poll estimates, and confirms the result."""
