"""What came out: a dose with its verdict, its quality and its warnings."""
