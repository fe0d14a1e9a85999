"""The backup-cbf command."""
