"""One module per command. They import heavy libraries inside the function, to keep --help quick."""
