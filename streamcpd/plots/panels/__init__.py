"""Each function here draws one panel of a scene into the axes that it is given."""
