"""The models that dress a point forecast, what they may see, and the copula that joins their periods."""
