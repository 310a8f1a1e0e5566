from tapwise.cli.app import main

main()
