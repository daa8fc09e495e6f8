from instrument.cli.app import program

program()
