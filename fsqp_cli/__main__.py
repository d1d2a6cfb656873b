from fsqp_cli.commands import main

main()
