"""Parameters: their supports, their names, and the flat vector that estimators move."""
