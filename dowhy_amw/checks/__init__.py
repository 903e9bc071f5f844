"""The reasons to doubt an analysis. A check yields alerts, and `suite` lists them all."""
