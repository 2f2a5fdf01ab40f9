"""The user's terms, and their translation to the integer codes of a search. Internal."""
