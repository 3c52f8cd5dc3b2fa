"""The command line. Modules other than `main` load only when their command runs."""
