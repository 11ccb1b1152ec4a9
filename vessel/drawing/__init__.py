"""Drawing from plain arrays, shared by `vessel.plot` and by the objects that plot themselves."""
