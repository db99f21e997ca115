"""Which params, dead time, disturbances and noise explain recorded runs. Nothing here is proved."""
