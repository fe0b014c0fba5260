"""Version 2 of `adaptive`: several sources, days ahead, and scenarios that agree across markets."""
