"""`python -m backup_cbf_ros.cli` is the backup-cbf command."""

from backup_cbf_ros.cli.main import main

main()
