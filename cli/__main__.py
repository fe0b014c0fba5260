from curvecast.cli.main import main

main()
