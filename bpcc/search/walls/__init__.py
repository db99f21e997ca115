"""The search for a design with walls: one that off keeps, or one that laws do."""
