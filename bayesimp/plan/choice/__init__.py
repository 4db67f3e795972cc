"""Each column's model, from the user's wishes and the pilot fits."""
