"""What every layer shares: errors, options, wording, progress and safe files."""
