"""What a site keeps on disk or in a bucket. docs/operate/storage.md is the specification.

`layout` says where each thing is, on one of the `backends`. A field's one `writer` saves its
`description`. At each commit its `readings_writer` adds a page to the `log`, and about once a
minute it flushes those pages to zarr (`arrays`), as `readings` and the detector's `evidence`. Some
commits also save a `checkpoint`, and a `journal` of alarm events. Sweeps add `findings`. `shifts`
reads the new normals out of the checkpoint, and `history` holds the readings that a baseline is
learnt from. `retention` deletes old files, and `backup` copies a running field. `formats` has the
stored keys and their migrations; those of the models' arrays are in `vedette_models.formats`.
`zone` keeps the site's time zone.

Each file is replaced whole or not at all, a stored reading never changes, and a writer that has
been replaced can write no more.
"""
