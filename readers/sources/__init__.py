"""One file being read: the options given, the area and unit that it declares, its rows and its yield."""
