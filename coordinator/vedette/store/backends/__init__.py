"""Where a store's files are kept.

`place` is the interface, `folder` and `bucket` implement it, and `zarr_adapter` lets zarr use
either. A write that has returned survives a power cut.
"""
