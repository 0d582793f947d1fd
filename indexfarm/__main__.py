from indexfarm.cli import main

main()
