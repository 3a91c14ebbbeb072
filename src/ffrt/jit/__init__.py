"""How ffrt uses Numba: one decorator, records with named fields, and a cache that can be trusted."""
