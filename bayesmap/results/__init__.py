"""What is done with draws: `Fit`, its tables, diagnostics and checks, and its file."""
