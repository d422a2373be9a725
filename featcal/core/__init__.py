"""What every layer shares: errors, random streams, stored files, compilation."""
