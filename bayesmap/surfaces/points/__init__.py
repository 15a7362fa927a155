"""The addresses of cases and controls, and their study region."""
