"""What each table of a case file may hold, and how a slip in one is worded."""
