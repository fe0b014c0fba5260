"""Version 1 of `adaptive`, which running markets keep: one forecast, a day ahead."""
