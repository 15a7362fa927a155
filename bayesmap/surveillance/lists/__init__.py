"""Results that list the alarms of many runs: a replay of past periods, and many series."""
