"""The paper as printed, held against what geneswitch derives. This file imports nothing, so pytest can collect here."""
