"""The simulated plant, served on the far end of a link, in its own process and on its own clock."""
