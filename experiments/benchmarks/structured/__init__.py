"""A model with ages and places, at three sizes."""
