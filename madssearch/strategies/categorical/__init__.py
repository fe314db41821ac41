"""Categorical variables: a MADS run for each choice of labels, and the turns that these runs take."""
