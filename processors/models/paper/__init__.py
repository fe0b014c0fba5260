"""The paper's model, and its two sources of residuals: the hour tables and the Δ⁺ window."""
