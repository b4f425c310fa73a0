"""What an inverted data set leaves behind: its tables and its figure."""
