"""Sums a large table block by block, and proves that no key comes twice."""
