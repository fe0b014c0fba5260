"""The default model: a quantile regression on recent prices, blended with the mean curve."""
