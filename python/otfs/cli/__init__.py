"""The `gr_otfs` command."""
