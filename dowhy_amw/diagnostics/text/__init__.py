"""The summary, and the phrases that every account of an analysis shares."""
