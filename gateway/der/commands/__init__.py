"""The one door for commands: who may write what, and how a write is checked, stored and audited."""
