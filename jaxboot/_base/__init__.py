"""What every layer needs: records, status flags, argument checks and the compilation cache."""
