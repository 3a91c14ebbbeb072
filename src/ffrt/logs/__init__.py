"""Reading trend exports, and writing recordings."""
