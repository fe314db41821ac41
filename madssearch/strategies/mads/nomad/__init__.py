"""The only code that knows PyNomad."""
