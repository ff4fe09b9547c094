"""The link between a host and a node's firmware. docs/link.md is its specification."""
