from nkbayes.cli import main

main()
