"""The review server: pages for people, JSON for scripts, and metrics for Prometheus."""
