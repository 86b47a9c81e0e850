"""SQLite: settings, ledger, history and audit."""
