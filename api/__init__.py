"""curvecast."""
