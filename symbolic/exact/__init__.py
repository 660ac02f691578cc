"""Laws that hold at all values of the rates."""
