"""The ways to a plant. `base.py` says what a link must do."""
