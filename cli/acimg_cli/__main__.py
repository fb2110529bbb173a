from acimg_cli.app import main

main()
