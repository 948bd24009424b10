"""``detect`` without a detector. Each component goes through four steps, and each step has its file.

1. ``column``: the series is brought into a form that lines suit, and its season is taken out.
2. ``steps``: it is cut at its plain steps, which anyone would see and which need no model of the noise.
3. ``stretch``: between them, flat and sloping pieces are fitted to the level, and then to the spread. The cost is the
   sum of squares, the search is optimal partitioning (``search``), and the penalty follows the noise (``judging``).
4. ``fit``: the components' cuts become events, in the data's units.
"""
