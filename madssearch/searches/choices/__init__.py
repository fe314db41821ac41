"""Categorical variables: models that share what they learn across labels, and what they suggest."""
