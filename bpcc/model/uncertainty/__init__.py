"""One uncertain linear model, in balls, that holds a plant for all its params."""
