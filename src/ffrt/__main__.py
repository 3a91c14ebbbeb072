from ffrt.cli.app import main

main()
