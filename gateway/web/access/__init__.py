"""Who is calling: users, tokens, logins and certificates."""
