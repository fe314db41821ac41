"""An ensemble of cheap models, whose disagreement is its uncertainty."""
