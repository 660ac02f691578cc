"""What a method hands back: a distribution, its summary, its tables, plots and files."""
