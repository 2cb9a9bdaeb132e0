"""A second verifier of LiSA receipts, which follows spec/ and shares no code with the first.

It handles public data only, so none of its arithmetic is constant-time.
"""
