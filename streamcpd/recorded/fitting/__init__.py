"""``detect`` without a detector. Each component goes through four steps, and each step has its file.

1. ``column``: the series is brought into a form that lines suit. Slopes follow the clock, and runs that share a time
   and an offset become their mean. An exponential whose noise grows with it is fitted in logarithms, and a counter by
   its increments. A season is taken out if it repeats four times and each cycle predicts the others; with times, three
   hours, days or weeks are enough. Its size is fitted in pieces. A daily cycle follows the times' own zone, or the
   summer time of Europe, North America or Australia if that fits clearly better.
2. ``steps``: it is cut at its plain steps, which need no model of the noise. A move over 1, 2, 4 or more samples is one
   if it is seven times the usual move over so many, lasts, and has few like it; or if it leads outside the range of all
   other samples by 0.4 of that range, or to a zero that the series never has.
3. ``stretch``: between them, flat and sloping pieces are fitted to the level, with lone spikes cut back, and then to
   the size of what is left, which is the spread. The cost is the sum of squares, and the search is optimal partitioning
   (``search``) at several penalties. The finest fit whose cuts all hold (``judging``) is kept. The threshold is
   sqrt(c + ln n - 2 ln alpha), where c, from simulation, grows from 1.2 to 1.8 with n.
4. ``fit``: the components' cuts become events, in the data's units.

A stretch with routine moves is fitted in blocks that outlast them: their floor, and the load above it. One that
wanders, such as a price, has no noise to measure against, and is cut where a piece explains about 1 % of the series'
variance. A slow wave is taken out as a polynomial, if that beats the cuts.
"""
