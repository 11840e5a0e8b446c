from sovjax.cli.app import main

main()
