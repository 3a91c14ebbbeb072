"""The simulated plant and its scenario, for offline runs, the `sim` link and the rig."""
