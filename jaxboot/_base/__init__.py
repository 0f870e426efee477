"""What every layer needs: types, records, status flags and argument checks."""
