"""The page of methods that each export holds, made from its manifest and from what the run did."""
