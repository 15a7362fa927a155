"""What a table's counts stand for: blanks, absent rows, totals, running totals and sums."""
