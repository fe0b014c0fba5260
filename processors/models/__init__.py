"""The models that dress a point forecast, a file each."""
