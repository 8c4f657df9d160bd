"""The participants: whoever trades in the market, or carries power. Each kind is one file or one folder."""
