"""Runs the book's listings, and the reader's answers, in the page. The script ``python-worker.js`` calls it."""
