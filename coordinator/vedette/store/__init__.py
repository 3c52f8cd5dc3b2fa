"""What a site keeps on disk. docs/storage.md is the specification."""
