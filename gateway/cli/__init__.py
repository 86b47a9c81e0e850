"""The `bal-gateway` command."""
