"""Problems in the user's words: variables and outputs by name, and limits as text."""
