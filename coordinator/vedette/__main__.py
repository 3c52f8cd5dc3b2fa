from vedette.commands.main import main

main()
