"""Which params, loads and noise explain recorded runs, and whether those of a spec can. Nothing is proved."""
