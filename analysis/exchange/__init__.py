"""The apparent exchange rate, from steps that store along z between two encodings (DEXSY)."""
