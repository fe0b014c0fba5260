"""How good each model was: scores on common periods, significance and a verdict."""
