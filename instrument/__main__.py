from instrument.cli.app import main

main()
